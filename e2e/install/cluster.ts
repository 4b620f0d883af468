// As much of an API server as Helm needs to look objects up.
import { Universe } from '../support/universe.js';
import { serve } from '../support/web.js';
import { render } from './support.js';

const KINDS = {
  v1: ['ConfigMap', 'PersistentVolumeClaim', 'Pod', 'Secret', 'Service'],
  'apps/v1': ['Deployment', 'StatefulSet'],
  'batch/v1': ['CronJob', 'Job'],
  'policy/v1': ['PodDisruptionBudget'],
  'cert-manager.io/v1': ['Certificate', 'Issuer'],
  'monitoring.coreos.com/v1': ['PrometheusRule'],
};
const plural = (kind) => `${kind.toLowerCase()}s`;

function documentsOf(objects) {
  const groups = [];
  const documents = {
    '/version': { major: '1', minor: '35', gitVersion: 'v1.35.0' },
    '/api': { kind: 'APIVersions', versions: ['v1'] },
    '/apis': { kind: 'APIGroupList', groups },
  };
  for (const [groupVersion, kinds] of Object.entries(KINDS)) {
    const [name, version] = groupVersion.split('/');
    if (version) groups.push({ name, versions: [{ groupVersion, version }] });
    const base = `/${version ? 'apis' : 'api'}/${groupVersion}`;
    const resources = kinds.map((kind) => ({
      name: plural(kind),
      kind,
      namespaced: true,
      verbs: ['get'],
    }));
    documents[base] = { kind: 'APIResourceList', groupVersion, resources };
    for (const kind of kinds) {
      const path = `${base}/namespaces/ns/${plural(kind)}`;
      const items = objects.filter((object) => object.kind === kind);
      documents[path] = { apiVersion: groupVersion, kind: `${kind}List`, items };
      for (const item of items) documents[`${path}/${item.metadata.name}`] = item;
    }
  }
  return documents;
}

/** What a cluster has once controllers have seen a render: etcd's claims, and cert-manager's secrets. */
export function applied(objects) {
  const made = objects.flatMap(({ kind, metadata, spec }) => {
    if (kind === 'Certificate') {
      const annotations = { 'cert-manager.io/issuer-name': spec.issuerRef.name };
      return { kind: 'Secret', metadata: { name: spec.secretName, annotations } };
    }
    return Array.from({ length: kind === 'StatefulSet' ? spec.replicas : 0 }, (_, index) => ({
      kind: 'PersistentVolumeClaim',
      metadata: { name: `data-${metadata.name}-${index}`, labels: spec.selector.matchLabels },
    }));
  });
  return [...objects, ...made.map((object) => ({ apiVersion: 'v1', ...object }))];
}

/** Renders the chart as Helm does in a cluster that has these objects. */
export async function renderIn(objects, values = {}, options = {}) {
  const documents = documentsOf(objects);
  const server = await serve(({ url }, response) => {
    const found = documents[url.split('?')[0]];
    if (!found) response.writeHead(404).end();
    return found;
  });
  return render(values, {
    flags: ['--dry-run=server', '--is-upgrade', '--disable-openapi-validation'],
    kubeconfig: new Universe().member().kubeconfig(server, ''),
    ...options,
  });
}
