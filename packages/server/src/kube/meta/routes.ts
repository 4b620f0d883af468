// What kubectl and client libraries ask before and around their real request.
import { Router } from 'express';
import { API_VERSION, GROUP, KIND, PLURAL, RELEASE, VERSION } from '#api';
import { sendJson } from '../../transport/respond.js';
import { handler, type Call } from '../call.js';
import { openApiV2, openApiV2Protobuf, openApiV3, openApiV3Index } from './openapi.js';

/** The Kubernetes release whose behaviour this API follows. */
const KUBERNETES = { major: '1', minor: '35' };

const version = { groupVersion: API_VERSION, version: VERSION };
const group = { name: GROUP, versions: [version], preferredVersion: version };
const resource = {
  name: PLURAL,
  singularName: KIND.toLowerCase(),
  namespaced: true,
  kind: KIND,
  verbs: ['create', 'delete', 'get', 'list', 'patch', 'update', 'watch'],
};
const namespaces = {
  name: 'namespaces',
  singularName: 'namespace',
  namespaced: false,
  kind: 'Namespace',
  verbs: ['get'],
};

export function metaRoutes(): Router {
  const router = Router({ caseSensitive: true });
  const documents: Record<string, object> = {
    // kubectl can read a file of `kind: List` only if v1 is listed, and has a resource.
    '/api': { kind: 'APIVersions', versions: ['v1'], serverAddressByClientCIDRs: [] },
    '/api/v1': { kind: 'APIResourceList', groupVersion: 'v1', resources: [namespaces] },
    '/apis': { kind: 'APIGroupList', apiVersion: 'v1', groups: [group] },
    [`/apis/${GROUP}`]: { kind: 'APIGroup', apiVersion: 'v1', ...group },
    [`/apis/${API_VERSION}`]: {
      kind: 'APIResourceList',
      apiVersion: 'v1',
      groupVersion: API_VERSION,
      resources: [resource],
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
    [`/openapi/v3/apis/${API_VERSION}`]: openApiV3(),
    // `kubectl describe` looks for events.
    '/api/v1/namespaces/:namespace/events': {
      kind: 'EventList',
      apiVersion: 'v1',
      metadata: {},
      items: [],
    },
  };
  for (const [path, document] of Object.entries(documents)) {
    router.get(
      path,
      handler('api_discovery', ({ response }) => sendJson(response, 200, document)),
    );
  }
  router.get('/openapi/v2', handler('api_discovery', sendOpenApiV2));
  router.get('/api/v1/namespaces/:name', handler('api_discovery', sendNamespace));
  router.post(
    '/apis/authentication.k8s.io/v1/selfsubjectreviews',
    handler('api_discovery', sendIdentity),
  );
  return router;
}

function sendOpenApiV2({ request, response }: Call): void {
  if (!request.headers.accept?.includes('protobuf')) sendJson(response, 200, openApiV2());
  else
    response
      .writeHead(200, { 'Content-Type': 'application/octet-stream' })
      .end(openApiV2Protobuf());
}

/** Every namespace exists. After a 404 kubectl asks, and would otherwise blame the namespace. */
function sendNamespace({ response, name }: Call): void {
  sendJson(response, 200, {
    kind: 'Namespace',
    apiVersion: 'v1',
    metadata: { name },
    spec: {},
    status: { phase: 'Active' },
  });
}

/** `kubectl auth whoami`. Its body says nothing, and may be protobuf, so it is not read. */
function sendIdentity({ response, member: { name, universe } }: Call): void {
  const userInfo = {
    username: name,
    groups: [`universe:${universe}`, 'system:authenticated'],
    extra: { universe: [universe] },
  };
  sendJson(response, 201, {
    kind: 'SelfSubjectReview',
    apiVersion: 'authentication.k8s.io/v1',
    metadata: {},
    status: { userInfo },
  });
}
