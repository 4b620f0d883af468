import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { EtcdStore } from '#store';
import { Etcd } from '../../../e2e/support/etcd.js';
import { tempDir } from '../../../e2e/support/processes.js';
import { Proxy } from '../../../e2e/support/proxy.js';
import { follow, soon } from './cache-support.js';
import { put, write } from './support.js';

/** A cache that reaches etcd through a proxy, and a store that writes to it directly. */
async function throughProxy(etcd) {
  const prefix = `/${randomUUID()}`;
  const proxy = await Proxy.start(etcd.members[0].port);
  const [direct, proxied] = [etcd.endpoints, [proxy.url]].map(
    (endpoints) => new EtcdStore({ endpoints, prefix }),
  );
  onTestFinished(() => [direct, proxied].forEach((store) => store.close()));
  await put(direct, 'v1/u/first', 'x');
  return { prefix, proxy, direct, ...(await follow(proxied)) };
}

let etcd;
beforeAll(async () => {
  etcd = await Etcd.start();
});

test('cuts during catch-up lose no event and repeat none', async () => {
  const { proxy, direct, cache, loads, changes } = await throughProxy(etcd);
  proxy.block();
  // etcd sends 1,000 revisions in a message, so each connection below gets one and part of the next.
  for (let batch = 0; batch < 35; batch++) {
    await Promise.all(
      Array.from({ length: 100 }, (_, i) =>
        write(direct, `v1/u/${batch}-${i}`, 'x'.repeat(400), 0, 'u'),
      ),
    );
  }
  Object.assign(proxy, { blocked: false, cutAfterBytes: 800_000 });
  await expect.poll(() => changes.length).toBe(3500);
  proxy.cutAfterBytes = undefined;
  await cache.sync('u', soon());
  expect(proxy.cuts).toBeGreaterThan(0);
  expect([changes.length, new Set(changes.map(({ after }) => after.key)).size, loads]).toEqual([
    3500,
    3500,
    ['start'],
  ]);
});

test('a delete at the very revision of a compaction is not lost', async () => {
  const { proxy, direct, view, loads, keys } = await throughProxy(etcd);
  proxy.block();
  await direct.compact(await put(direct, 'v1/u/first', undefined));
  expect(keys()).toEqual(['v1/u/first']);
  proxy.blocked = false;
  await expect.poll(keys).toEqual([]);
  expect([loads, view.totals]).toEqual([
    ['start', 'compacted'],
    { partitions: 0, items: 0, bytes: 0 },
  ]);
});

test('a restored etcd is noticed even when its revision has passed the old one', async () => {
  const own = await Etcd.start();
  const { proxy, direct, cache, loads, keys } = await throughProxy(own);
  const snapshot = join(tempDir(), 'snapshot');
  await own.ctl(['snapshot', 'save', snapshot]);
  await cache.reach(await put(direct, 'v1/u/lost', 'x'), soon());

  proxy.block();
  await own.kill();
  await own.restore(snapshot);
  await own.up();
  direct.reconnect();
  for (const key of ['v1/u/new1', 'v1/u/new2']) await put(direct, key, 'x');
  proxy.blocked = false;
  await expect.poll(keys).toEqual(['v1/u/first', 'v1/u/new1', 'v1/u/new2']);
  expect(loads).toEqual(['start', 'restored']);
});

/** Takes a snapshot, makes a change, and restores the snapshot behind the cache's back. */
async function undo(change, afterRestore) {
  const own = await Etcd.start();
  const followed = await throughProxy(own);
  const snapshot = join(tempDir(), 'snapshot');
  await own.ctl(['snapshot', 'save', snapshot]);
  await change(own, followed);
  await expect.poll(followed.keys).not.toEqual(['v1/u/first']);

  followed.proxy.block();
  await own.kill();
  await own.restore(snapshot);
  await own.up();
  for (let i = 0; i < 3; i++) await own.ctl(['put', '/another-program', 'x']);
  followed.direct.reconnect();
  await afterRestore?.(own, followed);
  followed.proxy.blocked = false;
  await expect.poll(() => followed.loads).toEqual(['start', 'restored']);
  return followed.keys();
}

test('a restore is noticed when the change that it undid had not moved the head', async () => {
  const keys = await undo((own, { prefix }) => own.ctl(['del', `${prefix}/v1/u/first`]));
  expect(keys).toEqual(['v1/u/first']);
});

test('a restore that skips revisions and compacts them counts as a restore', async () => {
  const keys = await undo(
    (_own, { direct }) => put(direct, 'v1/u/lost', 'x'),
    (own) => own.compact(),
  );
  expect(keys).toEqual(['v1/u/first']);
});

test('it does so even when the head has moved on since', async () => {
  const keys = await undo(
    (_own, { direct }) => put(direct, 'v1/u/first', undefined),
    async (own, { direct }) => {
      await put(direct, 'v1/u/later', 'x');
      await own.compact();
    },
  );
  expect(keys).toEqual(['v1/u/first', 'v1/u/later']);
});

test("a compaction of other programs' history ends no watch and forgets no change", async () => {
  const { proxy, direct, cache, view, loads } = await throughProxy(etcd);
  const revision = await put(direct, 'v1/u/k', 'x');
  await cache.reach(revision, soon());
  let resets = 0;
  view.listen({ onChange() {}, onReset: () => resets++ });
  proxy.block();
  for (let i = 0; i < 2; i++) await etcd.ctl(['put', '/another-program', 'x']);
  await etcd.compact();
  proxy.blocked = false;
  await expect.poll(() => loads).toEqual(['start', 'compacted']);
  await cache.reach(await put(direct, 'v1/u/k', 'y'), soon());
  const values = view.changesSince('u', revision - 1)?.map(({ after }) => after.value);
  expect([resets, values]).toEqual([0, ['x', 'y']]);
});

test('no watch resumes from a revision with several changes of its partition', async () => {
  const { prefix, direct, cache, view, changes } = await throughProxy(etcd);
  await put(direct, 'v1/u/second', 'x');
  await etcd.ctl(['del', '--prefix', `${prefix}/v1/u/`]);
  await expect.poll(() => changes.length).toBe(3);
  const { revision } = changes[1];
  expect([changes[2].revision, view.changesSince('u', revision)]).toEqual([revision, undefined]);
  // A client that lists again must get a revision from which it can watch.
  await cache.reach(revision + 1, soon());
  expect(view.changesSince('u', view.revision)).toEqual([]);
});

test("the barrier sees each write, and is not held up by other programs' keys", async () => {
  const { direct, cache, view } = await throughProxy(etcd);
  const foreign = new EtcdStore({ endpoints: etcd.endpoints, prefix: '/foreign' });
  for (let i = 0; i < 100; i++) {
    await put(direct, 'v1/u/k', String(i));
    if (i % 2) await put(foreign, 'k', 'x');
    await cache.sync('u', soon());
    expect(view.partition('u').get('v1/u/k').value).toBe(String(i));
  }
  foreign.close();
});

test('the barrier waits for a delete that did not move the head, as on a full etcd', async () => {
  const prefix = `/${randomUUID()}`;
  const store = new EtcdStore({ endpoints: etcd.endpoints, prefix });
  const watch = store.watch.bind(store);
  const held = [];
  let holding = false;
  store.watch = (from, listener) =>
    watch(from, {
      ...listener,
      onEvents: (events) =>
        holding ? held.push(() => listener.onEvents(events)) : listener.onEvents(events),
    });
  await put(store, 'v1/u/k', 'x');
  const { cache, keys } = await follow(store);

  holding = true;
  await etcd.ctl(['del', `${prefix}/v1/u/k`]);
  await expect(cache.sync('u', Date.now() + 500)).rejects.toMatchObject({ reason: 'timeout' });
  await expect.poll(() => held.length).toBeGreaterThan(0);
  held.forEach((deliver) => deliver());
  await cache.sync('u', soon());
  expect(keys()).toEqual([]);
  store.close();
});

test('a load finds every key, on either side of the bounds between its pages', async () => {
  const store = new EtcdStore({ endpoints: etcd.endpoints, prefix: `/${randomUUID()}` });
  const names = [
    '-',
    '0',
    '1',
    '10',
    '9z',
    'a',
    'f',
    'ff',
    'z',
    ...Array.from({ length: 1300 }, (_, i) => `7${i}`),
  ];
  const all = names.map((name) => `v1/${name}/k`).sort();
  await Promise.all(all.map((key) => write(store, key, 'x', 0)));
  const { view, keys } = await follow(store);
  expect([keys(), view.totals.items]).toEqual([all, all.length]);
  store.close();
});
