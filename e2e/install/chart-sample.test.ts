import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { ControlPlane } from '../support/control-plane.js';
import { isBuiltIn, podsOf, validate } from './schemas.js';
import { CHART, PUBLISHER, render } from './support.js';

const some = (fields) => fc.record(fields, { requiredKeys: [] });
const oneOf = fc.constantFrom;
const enabled = fc.boolean();
/** With keys that the charts set too, and texts that YAML would read as something else. */
const labels = fc.dictionary(
  oneOf('team', 'app.kubernetes.io/name', 'app.kubernetes.io/version', 'helm.sh/chart'),
  oneOf('a', 'true', '1.0', 'null', ''),
  { maxKeys: 3 },
);
const placement = {
  podLabels: labels,
  podAnnotations: labels,
  nodeSelector: labels,
  priorityClassName: oneOf('high', '1'),
  tolerations: oneOf([{ operator: 'Exists' }]),
  affinity: oneOf({
    podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: 'rack' }] },
  }),
  extraArgs: oneOf(['--a=b: #c']),
  extraEnv: oneOf(
    [{ name: 'NODE_OPTIONS', value: '--a' }],
    [{ name: 'NODE_OPTIONS', valueFrom: { secretKeyRef: { name: 's', key: 'k' } } }],
  ),
};
const shared = {
  ...placement,
  commonLabels: labels,
  fullnameOverride: oneOf('keys', 'k'.repeat(60)),
  image: some({ tag: oneOf('1.0'), digest: oneOf(`sha256:${'0'.repeat(64)}`) }),
  imagePullSecrets: oneOf([{ name: 'pull' }]),
  podSecurityContext: oneOf(null, { runAsNonRoot: false, seccompProfile: { type: 'Unconfined' } }),
  securityContext: oneOf({ readOnlyRootFilesystem: false }),
  resources: oneOf(null, { limits: { memory: '1G' } }),
  extraVolumes: oneOf([{ name: 'more', configMap: { name: 'more' } }]),
};
const claim = { existingClaim: oneOf('', 'mine'), storageClassName: oneOf('', 'fast') };
const service = fc
  .tuple(
    some({
      ...shared,
      serviceAccount: some({ create: enabled, name: oneOf('account'), annotations: labels }),
      podDisruptionBudget: some({ enabled, minAvailable: oneOf(2, '50%') }),
      service: some({
        type: oneOf('ClusterIP', 'NodePort'),
        labels,
        annotations: labels,
        nodePort: oneOf(30443),
        ipFamilyPolicy: oneOf('PreferDualStack'),
        loadBalancerIP: oneOf('192.0.2.1'),
      }),
      proxyProtocol: oneOf({ trustedCidrs: ['10.0.0.0/8'] }),
      publicIngress: some({
        enabled,
        className: oneOf('edge'),
        annotations: labels,
        tlsSecret: oneOf('edge'),
      }),
      networkPolicy: some({ enabled }),
      cache: some({ enabled }),
      backup: some({ enabled, ...claim }),
      etcd: some({
        ...placement,
        replicaCount: oneOf(1, 3),
        separateNodes: enabled,
        tls: oneOf({ source: 'certManager' }),
      }),
      monitoring: some({
        serviceMonitor: some({ enabled, labels }),
        prometheusRule: some({ enabled, labels, alertLabels: labels }),
        dashboard: some({ enabled, labels }),
      }),
    }),
    fc.oneof(
      some({ autoscaling: some({ enabled }) }),
      some({ dataDir: some({ enabled: oneOf(true), ...claim }) }),
      oneOf({ externalEtcd: { endpoints: ['https://e:2379'], user: '1', passwordSecret: 'p' } }),
    ),
  )
  .map(([values, store]) => ({ ...values, ...store, publicUrl: 'https://discovery.example.com' }));
const publisher = some({
  ...shared,
  expectPublishers: oneOf(['green', 'a: b']),
  podMonitor: some({ enabled, labels }),
  prometheusRule: some({ enabled, labels }),
});

const cases = (chart, values, numRuns) =>
  fc.sample(values, { seed: 1, numRuns }).map((each) => {
    const extraVolumeMounts = each.extraVolumes?.map(({ name }) => ({ name, mountPath: '/more' }));
    return [chart, { ...each, extraVolumeMounts }];
  });
const expectUnique = (names) => expect(names).toEqual([...new Set(names)]);

let cluster;
beforeAll(async () => {
  // These two refuse a pod that names an account or a class which the cluster lacks.
  cluster = await ControlPlane.start(['--disable-admission-plugins=ServiceAccount,Priority']);
  await cluster.kubectl('create namespace ns');
});

test.concurrent.for([...cases(CHART, service, 24), ...cases(PUBLISHER, publisher, 8)])(
  'sample %# has no repeated key, fits the Kubernetes schemas, and passes kube-apiserver',
  async ([chart, values]) => {
    const objects = await render(values, { chart });
    for (const object of objects) {
      await validate(object);
      const { kind, metadata, spec } = object;
      if (kind === 'CronJob') expect(metadata.name.length).toBeLessThanOrEqual(52);
      if (/Deployment|StatefulSet/.test(kind))
        expect(spec.template.metadata.labels).toMatchObject(spec.selector.matchLabels);
    }
    expectUnique(objects.map(({ kind, metadata }) => `${kind} ${metadata.name}`));
    for (const { containers } of podsOf(objects))
      expectUnique((containers[0].env ?? []).map(({ name }) => name));
    const input = JSON.stringify({
      apiVersion: 'v1',
      kind: 'List',
      items: objects.filter(isBuiltIn),
    });
    const { code, stderr } = await cluster.kubectl.attempt('create --dry-run=server -f -', {
      input,
    });
    expect(code, stderr).toBe(0);
  },
);
