import { once } from 'node:events';
import { createServer } from 'node:http2';
import { describe, test, vi } from 'vitest';
import { compactIfDue } from '#store';
import { Etcd } from '../../../e2e/support/etcd.js';
import { onCleanUp, waitFor } from '../../../e2e/support/processes.js';
import { Clusters } from '../src/etcd/clusters.js';
import { openEtcd, refusal, watching } from './etcd-support.js';
import { put, write } from './support.js';

const outcome = (writing) =>
  writing.then(
    ({ committed }) => committed,
    ({ reason, outcomeUnknown }) => ({ reason, outcomeUnknown }),
  );

/** A store that tries the endpoints in the order given. */
function inOrder(endpoints) {
  const random = vi.spyOn(Math, 'random').mockReturnValue(0);
  const opened = openEtcd(endpoints);
  random.mockRestore();
  return opened;
}

/** Answers every call with one gRPC error, for those that the tests' etcd cannot be made to give. */
async function refusingServer(code, message, onSession = () => undefined) {
  const server = createServer().on('stream', (stream) => {
    stream.on('error', () => undefined);
    const status = { 'grpc-status': code, 'grpc-message': `etcdserver: ${message}` };
    stream.respond({ 'content-type': 'application/grpc', ...status }, { endStream: true });
  });
  server.on('session', onSession);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => void server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

describe.concurrent("etcd's refusals", () => {
  test('batches shrink to its limits, and only a write that is too large alone fails', async ({
    expect,
  }) => {
    const etcd = await Etcd.start({ args: ['--max-request-bytes=65536', '--max-txn-ops=8'] });
    const { store } = openEtcd(etcd.endpoints);
    const watch = await watching(store);
    const sizes = Array.from({ length: 120 }, (_, i) => (i % 3 ? 10 : 15_000));
    // One is over etcd's limit, and the other over gRPC's too.
    [sizes[7], sizes[50]] = [100_000, 700_000];
    const results = await Promise.all(
      sizes.map((size, i) => outcome(write(store, `k${i}`, 'x'.repeat(size), 0, `g${i % 40}`))),
    );
    expect(results).toEqual(sizes.map((size) => (size > 65_536 ? refusal('too_large') : true)));
    await expect.poll(() => watch.keys.filter((key) => key !== 'head')).toHaveLength(118);
    expect(watch.ended).toBe(false);
  });

  test('too few operations for one write has its own reason', async ({ expect }) => {
    const { store } = openEtcd((await Etcd.start({ args: ['--max-txn-ops=2'] })).endpoints);
    expect(await Promise.all(['a', 'b'].map((key) => outcome(write(store, key, 'x', 0))))).toEqual(
      Array(2).fill(refusal('too_many_operations')),
    );
  });

  test('the CORRUPT alarm refuses writes, and can be asked for', async ({ expect }) => {
    const etcd = await Etcd.start();
    const { store } = openEtcd(etcd.endpoints);
    const watch = await watching(store);
    await etcd.raiseCorruptAlarm();
    expect(await outcome(write(store, 'k', 'x', 0))).toEqual(refusal('corrupt'));
    await expect(store.checkSound()).rejects.toMatchObject({ reason: 'corrupt' });
    await etcd.ctl(['alarm', 'disarm']);
    await store.checkSound();
    expect([await outcome(write(store, 'k', 'x', 0)), watch.ended]).toEqual([true, false]);
  });

  test('a write moves on from a member that has no leader', async ({ expect }) => {
    // A member without a leader gives no cluster ID, so another etcd can stand for its peers.
    const lonely = await Etcd.start({ size: 2 });
    const healthy = await Etcd.start();
    const { store: direct } = openEtcd([lonely.endpoints[0]]);
    await lonely.members[1].process.kill();
    await waitFor('the leader to be lost', () =>
      direct.get('k').then(
        () => false,
        ({ reason }) => reason === 'no_leader',
      ),
    );
    expect(await outcome(write(direct, 'k', 'x', 0))).toEqual(refusal('no_leader'));
    const { store, errors } = inOrder([lonely.endpoints[0], ...healthy.endpoints]);
    expect(await outcome(write(store, 'k', 'x', 0))).toBe(true);
    expect(errors[0].reason).toBe('no_leader');
  });

  test('a full etcd is compacted, though it takes no mark', async ({ expect }) => {
    const etcd = await Etcd.start({ args: ['--quota-backend-bytes=2000000'] });
    const { store } = openEtcd(etcd.endpoints);
    const first = await put(store, 'k', 'x');
    await waitFor('etcd to fill', async () => {
      await put(store, 'k', 'x'.repeat(100_000)).catch(() => undefined);
      return (await etcd.ctl(['alarm', 'list'])).includes('NOSPACE');
    });
    await store.checkSound();
    expect(await compactIfDue(store, 1000, Date.now())).toBeGreaterThan(first);
    await expect(store.get('k', first)).rejects.toMatchObject({ reason: 'compacted' });
  });

  test.for([
    [8, 'too many requests', 'overloaded'],
    [14, 'rpc not supported for learner', 'unavailable'],
  ])('error %i, "%s", means that nothing was written', async ([code, text, reason], { expect }) => {
    const { store } = openEtcd([await refusingServer(code, text)]);
    expect(await outcome(write(store, 'k', 'x', 0))).toEqual(refusal(reason));
  });

  test('a denied compaction says what to do', async ({ expect }) => {
    const { store } = openEtcd([await refusingServer(7, 'permission denied')]);
    await expect(store.compact(5)).rejects.toThrow(
      /permission denied.*--auto-compaction-retention.*--compaction-interval=0/,
    );
  });
});

describe.concurrent('endpoints of different clusters', () => {
  test('are refused at the start, and in a failover', async ({ expect }) => {
    const [ours, other] = [await Etcd.start(), await Etcd.start()];
    const endpoints = [...ours.endpoints, ...other.endpoints];
    const error = await write(openEtcd(endpoints).store, 'k', 'x', 0).catch((thrown) => thrown);
    expect(error).toMatchObject(refusal('mixed_clusters'));
    for (const endpoint of endpoints) expect(error.message).toContain(`${endpoint} is in `);

    await other.kill();
    const { store, errors } = openEtcd(endpoints);
    await put(store, 'k', 'ours');
    await other.up();
    await ours.kill();
    await expect(store.get('k')).rejects.toThrow();
    await expect(write(store, 'new', 'x', 0)).rejects.toMatchObject({ outcomeUnknown: false });
    expect(errors.map(({ reason }) => reason)).toContain('mixed_clusters');
    await ours.up();
    expect((await waitFor('a read', () => store.get('k'))).entry.value).toBe('ours');
    expect(await other.contents('')).toEqual([]);
  });

  test('give way to the cluster that most are in, as after a restore', async ({ expect }) => {
    const ids = { a: 'old', b: 'old', c: 'stray' };
    const clusters = new Clusters(Object.keys(ids), async (endpoint) => ids[endpoint]);
    const admits = (endpoint) =>
      clusters.checkCluster(endpoint, ids[endpoint]).then(
        () => true,
        () => false,
      );
    expect([await admits('c'), await admits('a'), clusters.settled]).toEqual([false, true, false]);
    ids.a = 'new';
    expect([await admits('a'), await admits('b')]).toEqual([false, true]);
    Object.assign(ids, { b: 'new', c: 'new' });
    expect([await admits('a'), await admits('c'), clusters.settled]).toEqual([true, true, true]);
  });
});

test('a refusal for lack of room or time keeps the connection', async ({ expect }) => {
  let sessions = 0;
  const { store } = openEtcd([await refusingServer(8, 'too many requests', () => sessions++)]);
  for (let i = 0; i < 3; i++)
    await expect(store.get('k')).rejects.toMatchObject({ reason: 'overloaded' });
  expect(sessions).toBe(1);
});

test('a page of a past revision is read again after a failure', async ({ expect }) => {
  const { store, errors } = openEtcd([await refusingServer(14, 'no leader')]);
  await expect(store.range({ prefix: 'k', limit: 1 })).rejects.toThrow('no leader');
  await expect(store.range({ prefix: 'k', limit: 1, revision: 1 })).rejects.toThrow('no leader');
  expect(errors).toHaveLength(3);
});
