// The manual's procedures that change an installation. Each test goes on from the one before.
import { expect, test } from 'vitest';
import { unrunBlocks } from '../support/manual-ledger.js';
import { Universe } from '../support/universe.js';
import { manual, RELEASE, UPGRADE, useOperator } from './operator.js';

const operator = useOperator();
const { shell } = operator;
const [universe, kids] = [new Universe(), []];
const expectServed = () => operator.expectServed(universe.id, kids);
const publish = async () => kids.push(await operator.publish(universe));
const etcdctl = (line) => shell(manual('runbook#run-etcdctl'), `etcdctl ${line}`);
const uidsOf = async (component) =>
  (await operator.get(`pods -l app.kubernetes.io/component=${component}`)).items.map(
    ({ metadata }) => metadata.uid,
  );

test('an upgrade replaces the replicas and leaves etcd running, and a rollback undoes it', async () => {
  await operator.install({ replicaCount: 1 });
  await publish();
  const [etcd, [replica]] = [await uidsOf('etcd'), await operator.pods('server')];
  operator.setValues({ logLevel: 'debug' });
  await shell(manual('upgrading#upgrade'));
  expect(await operator.pods('server')).not.toContain(replica);
  await expectServed();

  await shell('helm rollback universe-discovery', `kubectl rollout status deploy/${RELEASE}`);
  const { spec } = await operator.get(`deployment ${RELEASE}`);
  expect(spec.template.spec.containers[0].args).toContain('--log-level=info');
  expect(await uidsOf('etcd')).toEqual(etcd);
  await expectServed();
  operator.setValues({ logLevel: 'info' });
});

/** The hook stops the rollback, and the command in its log lets Helm upgrade again. */
async function expectRollbackStopped(cause) {
  await expect(shell('helm rollback universe-discovery')).rejects.toThrow('failed');
  const log = await operator.kubectl(`logs job/${RELEASE}-rollback`);
  expect(log).toMatch(cause);
  await shell(/^kubectl .*/m.exec(log)[0]);
  expect(await shell(UPGRADE)).toContain('has been upgraded');
}

const certificates = async () => (await operator.get(`secret ${RELEASE}-etcd-client`)).data;

test("etcd's certificates are renewed without a restart, and a rollback across that is stopped", async () => {
  const [before, etcd] = [await certificates(), await uidsOf('etcd')];
  await shell(manual('production#renew-certificates'));
  const after = await certificates();
  expect(after['tls.crt']).not.toBe(before['tls.crt']);
  expect(after['ca.crt']).toBe(before['ca.crt']);
  await expect
    .poll(() =>
      operator.kubectl(`exec deploy/${RELEASE} -- sh -c cat</etc/discovery/etcd-client/tls.crt`),
    )
    .toBe(atob(after['tls.crt']));
  expect(await etcdctl('endpoint health')).toContain('is healthy');
  expect(await operator.backUp()).toMatchObject({ succeeded: true });
  expect(await uidsOf('etcd')).toEqual(etcd);

  await expectRollbackStopped(/-etcd-\w+ has changed/);
  expect(await certificates()).toEqual(after);
});

test("etcd's CA is replaced", async () => {
  const before = await certificates();
  expect(await shell(manual('upgrading#replace-the-ca-of-etcd'))).toContain('etcd has a new CA');
  expect((await certificates())['ca.crt']).not.toBe(before['ca.crt']);
  await publish();
  await expectServed();
});

/** Starts an etcd that is not the chart's, and gives its address. */
async function startOtherEtcd() {
  const { containers, securityContext } = (await operator.get(`pod ${RELEASE}-etcd-0`)).spec;
  const metadata = { name: 'other-etcd', labels: { app: 'other-etcd' } };
  const url = `http://other-etcd.${RELEASE}.svc:2379`;
  const container = {
    name: 'etcd',
    image: containers[0].image,
    securityContext: containers[0].securityContext,
    command: ['etcd', '--data-dir=/data/etcd', '--listen-client-urls=http://0.0.0.0:2379'],
    args: [`--advertise-client-urls=${url}`],
    readinessProbe: { httpGet: { path: '/health', port: 2379 }, periodSeconds: 1 },
    volumeMounts: [{ name: 'data', mountPath: '/data' }],
  };
  const pod = {
    securityContext,
    containers: [container],
    volumes: [{ name: 'data', emptyDir: {} }],
  };
  await operator.apply(
    { apiVersion: 'v1', kind: 'Pod', metadata, spec: pod },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata,
      spec: { selector: metadata.labels, ports: [{ port: 2379 }] },
    },
  );
  await operator.kubectl('wait --for=condition=Ready pod/other-etcd --timeout=5m');
  return url;
}

test('the data moves to another etcd, and the old replica serves the keys until then', async () => {
  const [prepare, change, fill] = manual('upgrading#move-to-another-store');
  const [old] = await operator.pods('server');
  operator.setValues({ externalEtcd: { endpoints: [await startOtherEtcd()] } });
  await expect(shell(UPGRADE)).rejects.toThrow('Move to another store');
  await shell(prepare, change);
  await expect.poll(() => uidsOf('etcd')).toEqual([]);
  expect(await operator.pods('server')).toEqual([old]);
  await expectServed();

  await shell(fill);
  expect(await operator.pods('server')).not.toContain(old);
  await expectServed();
  const stored = await operator.kubectl('exec other-etcd -- etcdctl get --prefix --keys-only /');
  expect(stored).toContain(universe.id);
  await publish();
  await expectRollbackStopped(/-guard has changed/);
});

test('the test hook reaches the TLS port from a range that must send a PROXY header', async () => {
  operator.setValues({ proxyProtocol: { trustedCidrs: ['0.0.0.0/0', '::/0'] } });
  await shell(manual('upgrading#upgrade'));
  expect(await operator.testLog()).toContain(`Endpoints in it: ${kids.length}`);
});

test('the test hook fails when the Service leads to no replica, and when there is none', async () => {
  operator.setValues({ helmTest: { patienceSeconds: 0 } });
  const toMetrics = '[{"op":"replace","path":"/spec/ports/0/targetPort","value":"metrics"}]';
  await shell(UPGRADE, `kubectl patch service ${RELEASE} --type=json -p '${toMetrics}'`);
  await expect.poll(() => shell('helm test universe-discovery').catch(String)).toContain('failed');
  expect(await operator.testLog()).toMatch(/^Failed .*SSL/s);

  await operator.kubectl(`scale deployment ${RELEASE} --replicas=0`);
  await expect.poll(() => uidsOf('server')).toEqual([]);
  await expect(shell('helm test universe-discovery')).rejects.toThrow('failed');
  expect(await operator.testLog()).toMatch(/^Failed .*ENOTFOUND/s);
});

test('an uninstall leaves the volumes until they are deleted', async () => {
  await shell('helm uninstall universe-discovery');
  expect((await operator.get('pvc')).items).toHaveLength(4);
  await shell(manual('install#uninstall'));
  expect((await operator.get('pvc')).items).toEqual([]);
});

// This reads what the tests above have run, so it fails if they are filtered out.
test("every block that is this file's to run has succeeded", () => {
  expect(unrunBlocks('cluster/changes')).toEqual([]);
});
