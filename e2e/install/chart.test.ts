import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load, loadAll } from 'js-yaml';
import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../packages/server/src/config/config.js';
import { output, ROOT } from '../support/processes.js';
import { Universe } from '../support/universe.js';
import { serve } from '../support/web.js';
import { CHART, find, helm, render, valuesFile } from './support.js';

const MODELS = {
  'cert-manager.io': '@kubernetes-models/cert-manager',
  'gateway.networking.k8s.io': '@kubernetes-models/gateway-api',
  'monitoring.coreos.com': '@kubernetes-models/prometheus-operator',
};

/** Validates against Kubernetes' schemas. They allow extra fields, so any that they never read is refused too. */
async function validate(object) {
  const { apiVersion, kind } = object;
  const { [kind]: Model } = await import(
    `${MODELS[apiVersion.split('/')[0]] ?? 'kubernetes-models'}/${apiVersion}/${kind}`
  );
  const unread = new Set();
  const spy = (value, path) => {
    if (Array.isArray(value)) return value.map((item, index) => spy(item, `${path}[${index}]`));
    if (typeof value !== 'object' || value === null) return value;
    const copy = {};
    for (const [key, member] of Object.entries(value)) {
      const spied = spy(member, `${path}.${key}`);
      unread.add(`${path}.${key}`);
      Object.defineProperty(copy, key, {
        enumerable: true,
        get: () => (unread.delete(`${path}.${key}`), spied),
      });
    }
    return copy;
  };
  Object.setPrototypeOf(spy(object, kind), Model.prototype).validate();
  if (unread.size > 0) throw new Error(`unknown fields: ${[...unread]}`);
}

const podsOf = (objects) =>
  objects.map(({ kind, spec }) => (kind === 'Pod' ? spec : spec?.template?.spec)).filter(Boolean);

function expectRestricted({ securityContext, containers, volumes = [], ...pod }) {
  expect(securityContext).toMatchObject({
    runAsNonRoot: true,
    seccompProfile: { type: 'RuntimeDefault' },
  });
  expect(Object.keys(pod).filter((key) => key.startsWith('host'))).toEqual([]);
  for (const volume of volumes) expect(volume).toHaveProperty('secret');
  for (const container of containers) {
    expect(container.securityContext).toEqual({
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    });
    expect(container.resources).toMatchObject({
      requests: { cpu: expect.anything() },
      limits: { memory: expect.anything() },
    });
  }
}

const publicUrl = 'https://discovery.example.com';
const on = { enabled: true };
const configOf = (objects) =>
  parseConfig(podsOf([find(objects, 'Deployment')])[0].containers[0].args, {});
const kinds = (objects) => objects.map(({ kind }) => kind);

describe.concurrent('the chart lints, renders and validates', () => {
  test.for([
    [
      'with no values',
      {},
      (objects) => {
        const { spec } = find(objects, 'Deployment');
        expect(spec).toMatchObject({
          replicas: 3,
          strategy: { rollingUpdate: { maxUnavailable: 0 } },
        });
        expect(
          spec.template.spec.topologySpreadConstraints.map(({ topologyKey }) => topologyKey),
        ).toEqual(['kubernetes.io/hostname', 'topology.kubernetes.io/zone']);
        expect(spec.template.spec.terminationGracePeriodSeconds * 1000).toBeGreaterThan(
          configOf(objects).shutdownDelay + 8000,
        );
        expect(find(objects, 'Service').spec).toMatchObject({
          type: 'LoadBalancer',
          ports: [{ port: 443 }],
        });
        expect(find(objects, 'StatefulSet', '-etcd').spec.volumeClaimTemplates).toHaveLength(1);
        expect(kinds(objects).filter((kind) => kind === 'PodDisruptionBudget')).toHaveLength(2);
      },
    ],
    [
      'with cert-manager',
      {
        publicUrl,
        tls: { source: 'certManager', issuerRef: { name: 'acme' } },
        etcd: { tls: { source: 'certManager' } },
      },
      (objects) => {
        expect(find(objects, 'Certificate').spec.dnsNames).toEqual(['discovery.example.com']);
        expect(kinds(objects)).not.toContain('Secret');
        const made = objects
          .filter(({ kind }) => kind === 'Certificate')
          .map(({ spec }) => spec.secretName);
        for (const { volumes = [] } of podsOf(objects))
          for (const { secret } of volumes) expect(made).toContain(secret.secretName);
      },
    ],
    [
      'with existing secrets',
      {
        tls: { source: 'existingSecret', existingSecret: 'a' },
        etcd: { tls: { source: 'existingSecret', memberSecret: 'b', clientSecret: 'c' } },
      },
      (objects) => {
        expect(kinds(objects)).not.toContain('Secret');
        expect(
          podsOf(objects).flatMap(({ volumes = [] }) =>
            volumes.map(({ secret }) => secret.secretName),
          ),
        ).toEqual(['c', 'c', 'a', 'b']);
      },
    ],
    [
      'with an external etcd',
      {
        networkPolicy: on,
        externalEtcd: {
          endpoints: ['https://e:2379'],
          caSecret: 'a',
          clientSecret: 'b',
          user: 'u',
          passwordSecret: 'c',
          compactionInterval: 0,
        },
      },
      (objects) => {
        expect(objects.filter(({ metadata }) => metadata.name.includes('etcd'))).toEqual([]);
        expect(configOf(objects)).toMatchObject({
          etcdEndpoints: ['https://e:2379'],
          etcdUser: 'u',
          compactionInterval: 0,
        });
      },
    ],
    [
      'behind a gateway',
      { publicUrl, gateway: { ...on, parentRefs: [{ name: 'edge', sectionName: 'tls' }] } },
      (objects) => {
        expect([
          find(objects, 'Service').spec.type,
          find(objects, 'TLSRoute').spec.hostnames,
        ]).toEqual(['ClusterIP', ['discovery.example.com']]);
      },
    ],
    [
      'with an autoscaler, policies and limits',
      {
        autoscaling: on,
        networkPolicy: on,
        allowUniverses: ['1'.repeat(64)],
        limits: { maxUniverses: 5_000_000, writeRate: 0.5 },
        podSecurityContext: null,
      },
      (objects) => {
        expect(find(objects, 'Deployment').spec.replicas).toBeUndefined();
        expect(kinds(objects).filter((kind) => /NetworkPolicy|Autoscaler/.test(kind))).toHaveLength(
          3,
        );
        expect(configOf(objects)).toMatchObject({
          allowUniverse: ['1'.repeat(64)],
          limits: { maxUniverses: 5_000_000, writeRate: 0.5 },
        });
      },
    ],
    [
      'with monitoring',
      {
        monitoring: {
          serviceMonitor: { ...on, labels: { release: 'p' } },
          prometheusRule: on,
          dashboard: on,
        },
      },
      (objects) => {
        const file = (path) => load(readFileSync(join(ROOT, 'deploy', path), 'utf8'));
        expect(find(objects, 'PrometheusRule').spec).toEqual(file('prometheus/alerts.yaml'));
        expect(
          JSON.parse(find(objects, 'ConfigMap', '-dashboard').data['universe-discovery.json']),
        ).toEqual(file('grafana/dashboard.json'));
        const { metadata, spec } = find(objects, 'ServiceMonitor');
        expect(metadata.labels.release).toBe('p');
        expect(find(objects, 'Service', '-metrics').metadata.labels).toMatchObject(
          spec.selector.matchLabels,
        );
      },
    ],
  ])('%s', async ([, values, check]) => {
    await helm(['lint', '--strict', '--kube-version=1.35.0', CHART, '-f', valuesFile(values)]);
    const objects = await render(values);
    for (const object of objects) await validate(object);
    for (const pod of podsOf(objects)) {
      expectRestricted(pod);
      expect(pod.automountServiceAccountToken).toBe(false);
    }
    check(objects);
  });
});

test('the validation itself refuses a wrong type and an unknown field', async () => {
  const service = (spec) => ({ apiVersion: 'v1', kind: 'Service', metadata: { name: 'x' }, spec });
  await expect(validate(service({ ports: [{ port: 'https' }] }))).rejects.toThrow(
    'must be integer',
  );
  await expect(validate(service({ prots: [] }))).rejects.toThrow(
    'unknown fields: Service.spec.prots',
  );
});

test.each([
  [{ replicas: 5 }, 'replicas'],
  [{ etcd: { persistence: { sise: '1Gi' } } }, 'sise'],
  [{ limits: { maxKees: 1 } }, 'maxKees'],
  [{ publicUrl: 'http://plain' }, 'publicUrl'],
  [{ tls: { existingSecret: 'mine' } }, 'go together'],
  [{ gateway: on, publicUrl }, 'Passthrough'],
  [{ externalEtcd: { caSecret: 'ca' } }, 'no endpoints'],
])('%j is refused', async (values, cause) => {
  await expect(render(values)).rejects.toThrow(cause);
});

test('generated secrets survive an upgrade, and a deleted one is signed again by the same CA', async () => {
  const secretsOf = (objects) => objects.filter(({ kind }) => kind === 'Secret');
  const installed = await render();
  let stored = secretsOf(installed);
  // As much of an API server as Helm needs: the kinds that the chart uses, and its secrets.
  const documents = {
    '/version': { major: '1', minor: '35', gitVersion: 'v1.35.0' },
    '/api': { kind: 'APIVersions', versions: ['v1'] },
    '/apis': {
      kind: 'APIGroupList',
      groups: ['apps', 'policy'].map((name) => ({
        name,
        versions: [{ groupVersion: `${name}/v1`, version: 'v1' }],
      })),
    },
  };
  for (const [kind, groupVersion] of new Map(
    installed.map(({ kind, apiVersion }) => [kind, apiVersion]),
  )) {
    const list = (documents[`/${groupVersion === 'v1' ? 'api' : 'apis'}/${groupVersion}`] ??= {
      kind: 'APIResourceList',
      groupVersion,
      resources: [],
    });
    list.resources.push({ name: `${kind.toLowerCase()}s`, kind, namespaced: true, verbs: ['get'] });
  }
  const cluster = await serve(({ url }, response) => {
    const path = url.split('?')[0];
    const found =
      documents[path] ??
      stored.find(({ metadata }) => path === `/api/v1/namespaces/ns/secrets/${metadata.name}`);
    if (!found) response.writeHead(404).end();
    return found;
  });
  const flags = ['--dry-run=server', '--is-upgrade', '--disable-openapi-validation'];
  const upgrade = async () =>
    secretsOf(await render({}, flags, new Universe().member().kubeconfig(cluster, '')));
  expect(stored).toHaveLength(4);
  expect(await upgrade()).toEqual(stored);

  const old = find(stored, 'Secret', '-etcd-client');
  stored = stored.filter((secret) => secret !== old);
  const renewed = await upgrade();
  expect(renewed).toEqual(expect.arrayContaining(stored));
  const certificate = (secret, key) => new X509Certificate(Buffer.from(secret.data[key], 'base64'));
  const fresh = certificate(find(renewed, 'Secret', '-etcd-client'), 'tls.crt');
  expect(fresh.fingerprint256).not.toBe(certificate(old, 'tls.crt').fingerprint256);
  expect(fresh.verify(certificate(old, 'ca.crt').publicKey)).toBe(true);
});

test.each(['universe-discovery.yaml', 'publisher.yaml'])(
  'deploy/kubernetes/%s validates, and holds no secret',
  async (name) => {
    const objects = loadAll(readFileSync(join(ROOT, 'deploy/kubernetes', name), 'utf8')).filter(
      Boolean,
    );
    for (const object of objects) await validate(object);
    podsOf(objects).forEach(expectRestricted);
    expect(kinds(objects)).toContain('Deployment');
    expect(kinds(objects)).not.toContain('Secret');
  },
);

test("the Compose file's replicas have flags that the server takes", () => {
  const { command } = load(readFileSync(join(ROOT, 'deploy/compose/compose.yaml'), 'utf8'))
    .services['replica-1'];
  expect(parseConfig(command, {})).toMatchObject({
    etcdEndpoints: ['http://etcd:2379'],
    adminListen: { port: 9090 },
  });
});

test('generated files are up to date', async () => {
  expect(
    await output(join(ROOT, 'node_modules/.bin/tsx'), ['scripts/generate.ts', '--check'], {
      cwd: ROOT,
    }),
  ).toBe('');
});
