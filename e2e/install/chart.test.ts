import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { load, loadAll } from 'js-yaml';
import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../packages/server/src/config/config.js';
import { output, ROOT, run, tempDir, tool } from '../support/processes.js';
import { expectRestricted, podsOf, validate } from './schemas.js';
import { CHART, find, helm, NAME, render, valuesFile } from './support.js';

const publicUrl = 'https://discovery.example.com';
const on = { enabled: true };
const serverOf = (objects) => find(objects, 'Deployment').spec.template.spec.containers[0];
const envOf = (objects) =>
  Object.fromEntries(serverOf(objects).env.map(({ name, value }) => [name, value]));
const configOf = (objects) => parseConfig(serverOf(objects).args, envOf(objects));
const secretsOf = (objects) =>
  podsOf(objects).flatMap(({ volumes = [] }) =>
    volumes.flatMap(({ secret }) => secret?.secretName ?? []),
  );
const digest = `sha256:${'a'.repeat(64)}`;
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
        expect(configOf(objects).cacheDir).toBe('/var/lib/discovery/cache');
        expect(envOf(objects).NODE_OPTIONS).toBe('--max-old-space-size=3072');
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
        for (const secret of secretsOf(objects)) expect(made).toContain(secret);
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
        expect(secretsOf(objects)).toEqual(['c', 'c', 'a', 'b']);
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
      'behind an Ingress and a balancer that sends PROXY',
      {
        publicUrl: `${publicUrl}/oidc/`,
        publicIngress: on,
        proxyProtocol: { trustedCidrs: ['10.0.0.0/8', 'fd00::/8'] },
        tls: { dnsNames: ['members.example.com'] },
        gateway: { ...on, parentRefs: [{ name: 'edge' }] },
        networkPolicy: on,
      },
      (objects) => {
        const [{ host, http }] = find(objects, 'Ingress').spec.rules;
        expect([host, http.paths[0].path]).toEqual(['discovery.example.com', '/oidc']);
        expect(http.paths[0].backend.service.name).toBe(`${NAME}-public`);
        const {
          publicListen: { port },
          proxyProtocol,
        } = configOf(objects);
        const [{ targetPort }] = find(objects, 'Service', '-public').spec.ports;
        expect(serverOf(objects).ports).toContainEqual({ name: targetPort, containerPort: port });
        expect(find(objects, 'NetworkPolicy').spec.ingress[0].ports).toContainEqual({ port });
        expect(proxyProtocol).toBeDefined();
        expect(find(objects, 'TLSRoute').spec.hostnames).toEqual(['members.example.com']);
      },
    ],
    [
      'with named issuers, of which one is on the host for members',
      {
        publicUrl,
        issuers: [
          'https://OIDC.example.com',
          'https://oidc.example.com:443/a/',
          'https://members.example.com/b',
        ].map((url) => ({ url, universe: '1'.repeat(64) })),
        publicIngress: on,
        tls: {
          source: 'certManager',
          issuerRef: { name: 'ca' },
          dnsNames: ['members.example.com'],
        },
        gateway: { ...on, parentRefs: [{ name: 'edge' }] },
      },
      (objects) => {
        const [usual, members, named] = ['discovery', 'members', 'oidc'].map(
          (name) => `${name}.example.com`,
        );
        const { rules, tls } = find(objects, 'Ingress').spec;
        expect(
          rules.map(({ host, http }) => [host, ...http.paths.map(({ path }) => path)]),
        ).toEqual([
          [usual, '/'],
          [named, '/', '/a'],
        ]);
        expect(tls[0].hosts).toEqual([usual, named]);
        expect(find(objects, 'Certificate').spec.dnsNames).toEqual([usual, members, named]);
        expect(find(objects, 'TLSRoute').spec.hostnames).toEqual([members]);
        expect(configOf(objects).issuer).toHaveLength(3);
        expect(configOf(objects).issuer[0]).toBe(`https://OIDC.example.com=${'1'.repeat(64)}`);
      },
    ],
    [
      'with maps that meet those of the chart',
      {
        image: { tag: '9.9.9', digest },
        global: { imageRegistry: 'r.example', imagePullSecrets: ['pull'] },
        commonLabels: { team: 'a' },
        podLabels: { 'app.kubernetes.io/name': 'mine' },
        podSecurityContext: { runAsNonRoot: true },
        resources: { limits: { memory: '0.5Gi' } },
        extraEnv: [
          { name: 'NODE_OPTIONS', value: '--trace-warnings' },
          { name: 'DISCOVERY_ETCD_PREFIX', value: '/elsewhere' },
        ],
      },
      (objects) => {
        const { selector, template } = find(objects, 'Deployment').spec;
        expect(template.metadata.labels).toMatchObject({
          ...selector.matchLabels,
          'app.kubernetes.io/version': '9.9.9',
        });
        expect(template.spec.imagePullSecrets).toEqual([{ name: 'pull' }]);
        expect(serverOf(objects).image).toBe(`r.example/universe-discovery:9.9.9@${digest}`);
        expect(envOf(objects).NODE_OPTIONS).toBe('--max-old-space-size=384 --trace-warnings');
        expect(configOf(objects).etcdPrefix).toBe('/discovery');
        for (const { metadata } of objects) expect(metadata.labels.team).toBe('a');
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

test('on OpenShift, a Route passes TLS through for each host name', async () => {
  const objects = await render({ publicUrl, tls: { dnsNames: ['next.example.com'] }, route: on });
  const { type, ports } = find(objects, 'Service').spec;
  const routes = objects.filter(({ kind }) => kind === 'Route');
  expect(type).toBe('ClusterIP');
  expect(new Set(routes.map(({ metadata }) => metadata.name)).size).toBe(2);
  expect(routes.map(({ spec }) => spec)).toEqual(
    ['discovery.example.com', 'next.example.com'].map((host) => ({
      host,
      to: { kind: 'Service', name: NAME },
      port: { targetPort: ports[0].name },
      tls: { termination: 'passthrough' },
    })),
  );
});

test('without a cache, a replica still has a folder for a piped backup, unless it is given one', async () => {
  const cache = { enabled: false };
  const objects = await render({ cache });
  const { volumeMounts } = find(objects, 'Deployment').spec.template.spec.containers[0];
  expect(volumeMounts).toContainEqual(
    expect.objectContaining({ mountPath: envOf(objects).TMPDIR, readOnly: false }),
  );
  const extraEnv = [{ name: 'TMPDIR', value: '/own' }];
  expect(envOf(await render({ cache, extraEnv })).TMPDIR).toBe('/own');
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
  [{ podAnnotations: { a: 1 } }, 'podAnnotations'],
  [{ service: { annotations: { internal: true } } }, 'annotations'],
  [{ etcd: { nodeSelector: { ssd: true } } }, 'nodeSelector'],
  [{ etcd: { persistence: { sise: '1Gi' } } }, 'sise'],
  [{ limits: { maxKees: 1 } }, 'maxKees'],
  [{ publicUrl: 'http://plain' }, 'publicUrl'],
  [{ tls: { existingSecret: 'mine' } }, 'go together'],
  [{ gateway: on, publicUrl }, 'Passthrough'],
  [{ externalEtcd: { caSecret: 'ca' } }, 'no endpoints'],
  [{ publicIngress: on }, 'publicUrl'],
  [{ route: on }, 'need a host name'],
  [{ dataDir: on, autoscaling: on }, 'one pod'],
  [{ backup: on, extraArgs: ['--etcd-prefix=/other'] }, 'another store'],
  [{ backup: null }, '--reset-then-reuse-values'],
  [{ monitoring: { prometheusRule: { ...on, disabled: ['Nope'] } } }, 'no alert: Nope'],
])('%j is refused', async (values, cause) => {
  await expect(render(values)).rejects.toThrow(cause);
});

test('the notes warn of values that work but are likely a mistake', async () => {
  const values = {
    fullnameOverride: 'k'.repeat(47),
    limits: { maxTotalBytes: '257MiB' },
    monitoring: { prometheusRule: on },
    heapMiB: 4096,
    etcd: { quotaBytes: 2 ** 34 },
    externalEtcd: { prefix: '/p' },
  };
  const notes = async (given) =>
    (await helm(['install', 'demo', CHART, '--dry-run=client', '-f', valuesFile(given)])).split(
      'NOTES:',
    )[1];
  expect(await notes(values)).toMatch(
    /no registry.*Nothing backs.*heapMiB.*16 times.*quotaBytes.*ignores.*only a path.*are cut/s,
  );
  const prometheusRule = { ...on, runbookUrl: 'https://git.example.com/runbook.md' };
  expect(await notes({ monitoring: { prometheusRule } })).not.toMatch(
    /heap|quotaBytes|ignores|only a path|are cut|0\.1\.0|new CA/,
  );
});

test('as a subchart it has a condition and an alias', async () => {
  const chart = tempDir();
  cpSync(CHART, join(chart, 'charts/universe-discovery'), { recursive: true });
  const dependency = {
    name: 'universe-discovery',
    version: '*',
    alias: 'myKeys',
    condition: 'myKeys.enabled',
  };
  writeFileSync(
    join(chart, 'Chart.yaml'),
    JSON.stringify({ apiVersion: 'v2', name: 'p', version: '1.0.0', dependencies: [dependency] }),
  );
  expect(await render({ myKeys: { enabled: false } }, { chart })).toEqual([]);
  const objects = await render({ myKeys: on }, { chart });
  expect(kinds(objects)).toContain('Deployment');
  for (const { metadata } of objects) expect(metadata.name).toMatch(/^demo-mykeys[a-z-]*$/);
});

test('the kustomization sets the image and the public URL', async () => {
  const objects = loadAll(
    await output(tool('kubectl'), ['kustomize', join(ROOT, 'deploy/kubernetes')]),
  );
  const [{ image, args }] = podsOf(objects.filter(({ kind }) => kind === 'Deployment'))[0]
    .containers;
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(image).toBe(`registry.example.com/universe-discovery:${version}`);
  expect(args).toContain(`--public-url=${publicUrl}`);
});

test('a build for npm install -g from git says what to do instead', async () => {
  const options = { cwd: tempDir(), env: { npm_config_global: 'true' } };
  expect(await run(process.execPath, [join(ROOT, 'scripts/build.js')], options)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('npm pack'),
  });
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
  const { command, environment } = load(
    readFileSync(join(ROOT, 'deploy/compose/compose.yaml'), 'utf8'),
  ).services['replica-1'];
  expect(parseConfig(command, environment)).toMatchObject({
    etcdEndpoints: ['http://etcd:2379'],
    adminListen: { port: 9090 },
    proxyProtocol: expect.anything(),
  });
});

test('generated files are up to date', async () => {
  expect(
    await output(join(ROOT, 'node_modules/.bin/tsx'), ['scripts/generate.ts', '--check'], {
      cwd: ROOT,
    }),
  ).toBe('');
});
