// The routes that kubectl and client libraries call before their real request: API discovery,
// OpenAPI, /version and `auth whoami`. Their answers follow from the table of kinds and from the
// caller, and none reads or writes the store.
import { API_VERSION, GROUP, RELEASE, VERSION } from '#api';
import { Refusal } from '#pki';
import type { ServedKind } from '../../kinds/kind.js';
import { sendJson } from '../../transport/respond.js';
import { handler, type Call } from '../call.js';
import { newRouter, type Router } from '../express.js';
import { openApiV2, openApiV2Protobuf, openApiV3, openApiV3Index } from './openapi.js';

/** The Kubernetes release whose behaviour this API follows, and with which the tests compare it. */
const KUBERNETES = { major: '1', minor: '34' };

const version = { groupVersion: API_VERSION, version: VERSION };
const group = { name: GROUP, versions: [version], preferredVersion: version };

function resourceOf({ kind, plural, namespaced, isReadOnly }: ServedKind): object {
  const verbs = isReadOnly
    ? ['get', 'list']
    : ['create', 'delete', 'get', 'list', 'patch', 'update', 'watch'];
  return { name: plural, singularName: kind.toLowerCase(), namespaced, kind, verbs };
}

export function discoveryRoutes(kinds: ServedKind[]): Router {
  const router = newRouter();
  const documents: Record<string, object> = {
    '/apis': { kind: 'APIGroupList', apiVersion: 'v1', groups: [group] },
    [`/apis/${GROUP}`]: { kind: 'APIGroup', apiVersion: 'v1', ...group },
    [`/apis/${API_VERSION}`]: {
      kind: 'APIResourceList',
      apiVersion: 'v1',
      groupVersion: API_VERSION,
      resources: kinds.map(resourceOf),
    },
    '/version': {
      ...KUBERNETES,
      gitVersion: `v${KUBERNETES.major}.${KUBERNETES.minor}.0+universe-discovery.${RELEASE}`,
      gitCommit: '',
      gitTreeState: '',
      buildDate: '',
      goVersion: '',
      compiler: 'node',
      platform: `${process.platform}/${process.arch}`,
    },
    '/openapi/v3': openApiV3Index(),
    [`/openapi/v3/apis/${API_VERSION}`]: openApiV3(kinds),
  };
  for (const [path, document] of Object.entries(documents))
    router.get(
      path,
      handler('api_discovery', ({ response }) => sendJson(response, 200, document)),
    );
  // Tools ask these to test a kubeconfig. A replica that cannot serve the API has answered 503 by now.
  router.get(
    ['/healthz', '/livez', '/readyz'],
    handler('api_discovery', ({ response }) => {
      response.writeHead(200, { 'Content-Type': 'text/plain', 'Cache-Control': 'no-store' });
      response.end('ok');
    }),
  );
  router.get(
    '/openapi/v2',
    handler('api_discovery', (call) => sendOpenApiV2(call, kinds)),
  );
  router.post(
    '/apis/authentication.k8s.io/v1/selfsubjectreviews',
    handler('api_discovery', sendIdentity),
  );
  return router;
}

function sendOpenApiV2({ request, response }: Call, kinds: ServedKind[]): void {
  if (!request.headers.accept?.includes('protobuf')) sendJson(response, 200, openApiV2(kinds));
  else
    response
      .writeHead(200, { 'Content-Type': 'application/octet-stream' })
      .end(openApiV2Protobuf());
}

/** `kubectl auth whoami`. Its body says nothing, and may be protobuf, so it is not read. */
function sendIdentity({ response, caller }: Call): void {
  const { name, universe, member } = caller;
  // An owner that is no member has proved only its key, so its certificate's groups mean nothing.
  const groups = member instanceof Refusal ? [] : (member.sponsor.groups ?? []);
  const userInfo = {
    username: name,
    groups: [...groups, `universe:${universe}`, 'system:authenticated'],
    extra: { universe: [universe] },
  };
  sendJson(response, 201, {
    kind: 'SelfSubjectReview',
    apiVersion: 'authentication.k8s.io/v1',
    metadata: {},
    status: { userInfo },
  });
}
