// The manual's page on backups and recovery. Each test goes on from the one before.
import { expect, test } from 'vitest';
import { unrunBlocks } from '../support/manual-ledger.js';
import { Universe } from '../support/universe.js';
import { manual, RELEASE, UPGRADE, useOperator } from './operator.js';

const operator = useOperator();
const { shell } = operator;
const backup = (anchor) => manual(`backup#${anchor}`);
const etcdctl = (line, node = 0) =>
  shell(manual('runbook#run-etcdctl'), `ETCD_POD=${RELEASE}-etcd-${node} etcdctl ${line}`);
const filesIn = ({ log }) => log.match(/universes-\S+\.jsonl/g);

const universe = new Universe();
/** The keys that the universe should have now, and those that it had at the last backup. */
let [kids, backedUp] = [[], []];
const publish = async () => kids.push(await operator.publish(universe));
const expectServed = () => operator.expectServed(universe.id, kids);

test('the backup job keeps its newest exports', async () => {
  await operator.install({ replicaCount: 2, backup: { keep: 2 } });
  await publish();
  const [first, second, third] = [
    await operator.backUp(),
    await operator.backUp(),
    await operator.backUp(),
  ];
  expect(filesIn(first)).toHaveLength(1);
  expect(filesIn(third)).toEqual([filesIn(second)[1], expect.any(String)]);
  backedUp = [...kids];
  await shell(
    backup('schedule-backups'),
    `grep -q ${universe.id} universes.jsonl`,
    'rm universes.jsonl',
  );
  await shell(backup('take-a-snapshot-of-etcd'));
});

test('an etcd node that lost its volume is replaced', async () => {
  const node = `${RELEASE}-etcd-2`;
  await operator.kubectl(`delete pvc/data-${node} pod/${node}`);
  await expect
    .poll(() => shell(manual('runbook#discoveryetcdmemberdown')))
    .toMatch(/etcd-2 +0\/1 +(Error|CrashLoop)/);
  await publish();
  await shell(manual('runbook#run-etcdctl'), backup('replace-an-etcd-node-that-lost-its-volume'));
  expect(await etcdctl("get --prefix '' --keys-only --consistency s", 2)).toContain(universe.id);
  await expectServed();
});

test('an erased etcd stays empty, and the replicas serve the keys while backups and the test fail', async () => {
  await shell(backup('erase-the-bundled-etcd'));
  await operator.expectHolding();
  for (const node of [0, 1, 2])
    expect(await etcdctl("get --prefix '' --keys-only", node)).not.toContain(universe.id);
  await expectServed();

  expect(await operator.backUp()).toMatchObject({ succeeded: false });
  await shell(`${UPGRADE.trim()} --set helmTest.patienceSeconds=0`);
  await expect(shell('helm test universe-discovery')).rejects.toThrow('failed');
  expect(await operator.testLog()).toContain('holds: its store');
  await shell(UPGRADE);
});

test('it is recovered from a replica, with the key that no backup has', async () => {
  await shell(backup('recover-from-a-replica'));
  expect(await operator.testLog()).toContain('Endpoints in it: 2');
  await expectServed();
  expect(await etcdctl("get --prefix '' --keys-only")).toContain(universe.id);
});

test('after the loss of every replica too, a new write displaces no backup, and is kept by the recovery', async () => {
  await operator.loseEtcd({ replicasToo: true });
  const other = new Universe();
  const otherKid = await operator.publish(other);
  await operator.expectServed(universe.id, []);
  await operator.kubectl(`create job backup-scheduled --from cronjob/${RELEASE}-backup`);
  expect(await operator.jobResult('backup-scheduled')).toMatchObject({ succeeded: false });
  expect(await shell(manual('runbook#discoverybackupold'))).toContain('The earlier backups stay');
  await operator.kubectl('delete job backup-scheduled backup-now --cascade=foreground');

  await shell(backup('restore-a-backup'));
  kids = [...backedUp];
  await expectServed();
  await operator.expectServed(other.id, [otherKid]);
  expect(await operator.backUp()).toMatchObject({ succeeded: true });
});

test('a snapshot restores into a new cluster, also where the replicas have no cache', async () => {
  await shell(backup('restore-a-snapshot'));
  await operator.deleteNamespaces();
  await operator.install({
    replicaCount: 1,
    etcd: { replicaCount: 1 },
    cache: { enabled: false },
    publicUrl: 'https://discovery.example.com/oidc',
    publicIngress: { enabled: true },
  });
  await shell(backup('restore-into-a-new-cluster'));
  const path = `/oidc/${universe.id}/openid/v1/jwks`;
  const service = `/api/v1/namespaces/${RELEASE}/services/${RELEASE}-public:80/proxy`;
  const { keys } = JSON.parse(await operator.kubectl(`get --raw ${service}${path}`));
  expect(keys.map(({ kid }) => kid)).toEqual(kids);
});

test('one pod with no etcd is backed up while it runs, and restored after its claim is gone', async () => {
  await operator.deleteNamespaces();
  await operator.install({ dataDir: { enabled: true } });
  kids = [];
  await publish();
  expect(filesIn(await operator.backUp())).toHaveLength(1);

  await operator.kubectl('delete job first-backup --cascade=foreground');
  await operator.kubectl(`delete pvc/${RELEASE}-data pod/${(await operator.pods('server'))[0]}`);
  await shell(UPGRADE, `kubectl rollout status deployment/${RELEASE}`);
  await operator.expectServed(universe.id, []);
  await shell(backup('restore-into-one-pod-with-no-etcd'), 'helm test universe-discovery');
  await expectServed();
});

// This reads what the tests above have run, so it fails if they are filtered out.
test("every block that is this file's to run has succeeded", () => {
  expect(unrunBlocks('cluster/recovery')).toEqual([]);
});
