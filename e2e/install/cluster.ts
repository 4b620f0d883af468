// Renders the chart where Helm can look objects up: on Kubernetes' own API server, with no controllers.
import { ControlPlane } from '../support/control-plane.js';
import { waitFor } from '../support/processes.js';
import { render } from './support.js';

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
      spec: spec.volumeClaimTemplates[0].spec,
    }));
  });
  return [...objects, ...made.map((object) => ({ apiVersion: 'v1', ...object }))];
}

/** Helm refuses to render a kind that the cluster does not know. */
const definitionOf = (group, kind) => ({
  apiVersion: 'apiextensions.k8s.io/v1',
  kind: 'CustomResourceDefinition',
  metadata: { name: `${kind.toLowerCase()}s.${group}` },
  spec: {
    group,
    scope: 'Namespaced',
    names: { kind, plural: `${kind.toLowerCase()}s` },
    versions: [
      { name: 'v1', served: true, storage: true, schema: { openAPIV3Schema: { type: 'object' } } },
    ],
  },
});

async function startCluster() {
  const cluster = await ControlPlane.start();
  const items = [
    definitionOf('cert-manager.io', 'Certificate'),
    definitionOf('cert-manager.io', 'Issuer'),
    definitionOf('monitoring.coreos.com', 'PrometheusRule'),
  ];
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  await cluster.kubectl('create --validate=false -f -', { input });
  await waitFor('the new kinds', async () => {
    const served = await cluster.kubectl('api-resources -o name');
    return items.every(({ metadata }) => served.includes(metadata.name));
  });
  return cluster;
}

/** The kinds that the chart looks up. Services would use up the cluster's ports. */
const LOOKED_UP = ['ConfigMap', 'Deployment', 'PersistentVolumeClaim', 'Secret', 'StatefulSet'];
let started;
let count = 0;

/**
 * Renders the chart as Helm does in a namespace that has these objects. Each call has a namespace of
 * its own, which is called `ns` in the objects that go in and come out.
 */
export async function renderIn(objects, values = {}, options = {}) {
  const { kubectl, kubeconfig } = await (started ??= startCluster());
  const namespace = `render-${++count}-ns`;
  const items = [
    { apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'ns' } },
    ...objects.filter(({ kind }) => LOOKED_UP.includes(kind)),
  ];
  const list = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  await kubectl(`create --validate=false --namespace=${namespace} -f -`, {
    input: list.replace(/(?<=")ns(?=")|(?<=\.)ns(?=\.svc)/g, namespace),
  });
  const flags = ['--dry-run=server', '--is-upgrade', '--disable-openapi-validation'];
  const rendered = await render(values, {
    flags: [...flags, `--namespace=${namespace}`],
    kubeconfig,
    ...options,
  });
  return JSON.parse(JSON.stringify(rendered).replaceAll(namespace, 'ns'));
}
