import { API_VERSION, withOverrides, type Limits } from '#api';
import { tenantOf } from '../access/caller.js';
import { ApiError } from '../errors.js';
import type { Kind } from '../kinds/kind.js';
import type { RecordView } from '../records/stored-format.js';
import type { Route } from '../telemetry/request-stats.js';
import { handler, type Call, type ResourceCall } from './call.js';
import type { RequestHandler, Router } from './express.js';
import type { Reads } from './read/get-and-list.js';
import { write, type WriteParts } from './write/write.js';

export interface ResourceParts {
  reads: Reads;
  writes: WriteParts;
  limits: Limits;
}

function onlyAllows(methods: string): RequestHandler {
  return (request, response) => {
    response.setHeader('Allow', methods);
    throw new ApiError(405, `${request.method} is not allowed here: use ${methods}`);
  };
}

/** Adds the routes of one kind. */
export function routeKind(
  router: Router,
  kind: Kind,
  view: RecordView,
  { reads, writes, limits }: ResourceParts,
): void {
  const ownLimits = withOverrides(limits, kind.limits);
  // Spelled out, because a spread costs a fiftieth of a whole write.
  const forKind = ({
    request,
    response,
    caller,
    reauthenticate,
    query,
    namespace,
    name,
  }: Call): ResourceCall => {
    return {
      request,
      response,
      caller,
      query,
      namespace,
      name,
      kind,
      view,
      limits: ownLimits,
      tenant: kind.isPolicy ? tenantOf(caller) : caller.universe,
      reauthenticate,
    };
  };
  const on = (route: Route, handle: (call: ResourceCall) => Promise<void>): RequestHandler =>
    handler(route, (call) => handle(forKind(call)));
  const writing = (route: Route): RequestHandler => on(route, (call) => write(writes, call));
  const list = on('list', (call) => reads.listOrWatch(call));

  const everywhere = `/apis/${API_VERSION}/${kind.plural}`;
  const collection = kind.namespaced
    ? `/apis/${API_VERSION}/namespaces/:namespace/${kind.plural}`
    : everywhere;
  router
    .route(`${collection}/:name`)
    .patch(writing('patch'))
    .get(on('get', (call) => reads.get(call)))
    .put(writing('update'))
    .delete(writing('delete'))
    .all(onlyAllows('GET, PUT, PATCH, DELETE'));
  router.route(collection).get(list).post(writing('create')).all(onlyAllows('GET, POST'));
  if (kind.namespaced) router.route(everywhere).get(list).all(onlyAllows('GET'));

  // The older way to ask for a watch.
  const paths = [everywhere, `${collection}{/:name}`].map((path) =>
    path.replace(API_VERSION, '$&/watch'),
  );
  router.get(
    paths,
    on('list', (call) => {
      call.query.set('watch', 'true');
      return reads.listOrWatch(call);
    }),
  );
}
