// As much of Kubernetes' core group as kubectl needs. Every namespace exists, and has no events.
import { isObject, namespaceProblem, tryParseJson, type Limits } from '#api';
import { ApiError } from '../../errors.js';
import { sendJson, setWarnings } from '../../transport/respond.js';
import { handler, type Call } from '../call.js';
import { newRouter, type Router } from '../express.js';
import { mediaTypeOf, readBody } from '../write/body.js';

const NAMESPACES = {
  name: 'namespaces',
  singularName: 'namespace',
  namespaced: false,
  kind: 'Namespace',
  verbs: ['create', 'get', 'patch', 'update'],
};
const NO_EVENTS = { kind: 'EventList', apiVersion: 'v1', metadata: {}, items: [] };
/**
 * These writes do not count towards the limit on writes in flight, so their bodies must be small.
 * Only the name is read from one.
 */
const MAX_NAMESPACE_BYTES = 16 * 1024;

export function coreRoutes(limits: Limits): Router {
  const router = newRouter();
  const documents: Record<string, object> = {
    // kubectl can read a file of `kind: List` only if v1 is listed, and has a resource.
    '/api': { kind: 'APIVersions', versions: ['v1'], serverAddressByClientCIDRs: [] },
    '/api/v1': { kind: 'APIResourceList', groupVersion: 'v1', resources: [NAMESPACES] },
    '/api/v1/events': NO_EVENTS,
    '/api/v1/namespaces/:namespace/events': NO_EVENTS,
  };
  for (const [path, document] of Object.entries(documents))
    router.get(
      path,
      handler('api_discovery', ({ response }) => sendJson(response, 200, document)),
    );

  const keep = handler('api_discovery', (call) => acceptNamespace(call, 200, call.name));
  router
    .route('/api/v1/namespaces/:name')
    // After a 404 kubectl asks whether the namespace exists, and would otherwise blame the
    // namespace.
    .get(handler('api_discovery', ({ response, name }) => sendJson(response, 200, namespace(name))))
    .patch(keep)
    .put(keep);
  router.post(
    '/api/v1/namespaces',
    handler('api_discovery', async (call) => {
      const maxBodyBytes = Math.min(limits.maxBodyBytes, MAX_NAMESPACE_BYTES);
      const body = await readBody(call.request, { ...limits, maxBodyBytes });
      acceptNamespace(
        call,
        201,
        mediaTypeOf(call.request).endsWith('protobuf') ? nameInProtobuf(body) : nameInJson(body),
      );
    }),
  );
  return router;
}

function namespace(name: unknown): object {
  return {
    kind: 'Namespace',
    apiVersion: 'v1',
    metadata: { name },
    spec: {},
    status: { phase: 'Active' },
  };
}

/** Answers a write of a Namespace with success, so that a manifest may hold its own Namespace. */
function acceptNamespace({ response }: Call, code: number, name: unknown): void {
  const problem = namespaceProblem(typeof name === 'string' ? name : '');
  if (problem) throw new ApiError(422, `the name of a Namespace ${problem}`);
  setWarnings(response, [
    'every namespace exists here already, and nothing of a Namespace is stored',
  ]);
  sendJson(response, code, namespace(name));
}

function nameInJson(body: Buffer): unknown {
  const object = tryParseJson(body.toString());
  return isObject(object) && isObject(object.metadata) ? object.metadata.name : undefined;
}

/** `kubectl create namespace` sends four magic bytes and an envelope, whose second field is the object. */
function nameInProtobuf(body: Buffer): string {
  const split = (bytes: Buffer): [value: Buffer, rest: Buffer] => {
    const [, low = 0, high = 0] = bytes;
    const [start, length] = low < 128 ? [2, low] : [3, (low & 127) + high * 128];
    return [bytes.subarray(start, start + length), bytes.subarray(start + length)];
  };
  const [, afterType] = split(body.subarray(4));
  const [object] = split(afterType);
  const [metadata] = split(object);
  return split(metadata)[0].toString();
}
