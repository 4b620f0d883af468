// As much of Kubernetes' core group as kubectl needs. Every namespace exists, and has no events.
import { Router } from 'express';
import { sendJson } from '../../transport/respond.js';
import { handler, type Call } from '../call.js';

const NAMESPACES = {
  name: 'namespaces',
  singularName: 'namespace',
  namespaced: false,
  kind: 'Namespace',
  verbs: ['get'],
};

export function coreRoutes(): Router {
  const router = Router({ caseSensitive: true });
  const documents: Record<string, object> = {
    // kubectl can read a file of `kind: List` only if v1 is listed, and has a resource.
    '/api': { kind: 'APIVersions', versions: ['v1'], serverAddressByClientCIDRs: [] },
    '/api/v1': { kind: 'APIResourceList', groupVersion: 'v1', resources: [NAMESPACES] },
    // `kubectl describe` looks for events.
    '/api/v1/namespaces/:namespace/events': {
      kind: 'EventList',
      apiVersion: 'v1',
      metadata: {},
      items: [],
    },
  };
  for (const [path, document] of Object.entries(documents))
    router.get(
      path,
      handler('api_discovery', ({ response }) => sendJson(response, 200, document)),
    );
  router.get('/api/v1/namespaces/:name', handler('api_discovery', sendNamespace));
  return router;
}

/** After a 404 kubectl asks, and would otherwise blame the namespace. */
function sendNamespace({ response, name }: Call): void {
  sendJson(response, 200, {
    kind: 'Namespace',
    apiVersion: 'v1',
    metadata: { name },
    spec: {},
    status: { phase: 'Active' },
  });
}
