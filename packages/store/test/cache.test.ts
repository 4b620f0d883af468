import { expect, onTestFinished, test } from 'vitest';
import { Cache, MemoryStore, View } from '#store';
import { follow, soon } from './cache-support.js';
import { put } from './support.js';

/** A memory store whose watch passes through `filter`. */
function withWatchFilter(filter) {
  const store = new MemoryStore();
  const watch = store.watch.bind(store);
  store.watch = (from, listener) =>
    watch(from, { ...listener, onEvents: (events) => filter(events, listener) });
  return store;
}

test('nothing is applied from a change of the checked key on, until the check approves the store', async () => {
  const store = new MemoryStore();
  await put(store, 'v1/u/before', 'x');
  let refusals = 0;
  const approve = async () => {
    const reading = await store.get('gate');
    return reading.entry?.value === 'shut' ? void refusals++ : reading;
  };
  const { keys, loads } = await follow(store, undefined, { key: 'gate', approve });
  await put(store, 'gate', 'shut');
  await put(store, 'v1/u/before', undefined);
  await put(store, 'v1/u/after', 'x');
  await expect.poll(() => refusals).toBeGreaterThan(1);
  expect(keys()).toEqual(['v1/u/before']);
  await put(store, 'gate', 'open');
  await expect.poll(keys).toEqual(['v1/u/after']);
  expect(loads).toEqual(['start', 'identity']);
});

test('views keep their own roots, and no listener finds them at different revisions', async () => {
  const store = new MemoryStore();
  await put(store, 'other/u/before', 'x');
  const [view, other] = ['v1/', 'other/'].map(
    (root) => new View({ root, inspect: () => 0, historyBytes: 5000 }),
  );
  const seen = [];
  const look = () =>
    seen.push([view.revision - other.revision, view.totals.items, other.totals.items]);
  for (const each of [view, other]) each.listen({ onChange: look, onReset: look });
  const cache = new Cache(store, { views: [view, other], onLoad() {}, onError() {} });
  cache.start();
  onTestFinished(() => cache.stop());
  await cache.sync('u', soon());
  for (const key of ['v1/u/k', 'other/u/k', 'neither/u/k']) await put(store, key, 'x');
  await cache.sync('u', soon());
  expect(seen).toEqual([
    [0, 0, 1],
    [0, 0, 1],
    [0, 1, 1],
    [0, 1, 2],
  ]);
});

test('a load starts again when the page that it reads ahead fails', async () => {
  const store = new MemoryStore();
  const all = ['v1/0/k', 'v1/a/k'];
  for (const key of all) await put(store, key, 'x');
  const range = store.range.bind(store);
  let calls = 0;
  store.range = (query) => (++calls === 2 ? Promise.reject(new Error('cut')) : range(query));
  const { loads, keys } = await follow(store);
  expect([loads, keys()]).toEqual([['start'], all]);
});

test('a lost event shows in the head, and the cache loads again', async () => {
  const store = withWatchFilter(
    (events, listener) => events[0].key === 'v1/u/lost' || listener.onEvents(events),
  );
  const { loads, keys } = await follow(store);
  for (const key of ['v1/u/a', 'v1/u/lost', 'v1/u/z']) await put(store, key, 'x');
  await expect.poll(keys).toEqual(['v1/u/a', 'v1/u/lost', 'v1/u/z']);
  expect(loads).toEqual(['start', 'gap']);
});

test('a watch that goes silent is given up', async () => {
  let silent = false;
  const store = withWatchFilter((events, listener) => silent || listener.onEvents(events));
  const reconnected = new Promise((resolve) => (store.reconnect = () => resolve(true)));
  await follow(store);
  silent = true;
  await put(store, 'v1/u/k', 'x');
  expect(await reconnected).toBe(true);
});

test("a busy partition uses up its own history, and not a quiet one's", async () => {
  const store = new MemoryStore();
  const { view } = await follow(store, 5000);
  const quiet = await put(store, 'v1/quiet/k', 'x');
  const gone = await put(store, 'v1/gone/k', 'x');
  await put(store, 'v1/gone/k', undefined);
  const revisions = [];
  for (let i = 0; i < 100; i++) revisions.push(await put(store, 'v1/busy/k', 'x'));

  expect(view.changesSince('quiet', quiet)).toEqual([]);
  expect(view.changesSince('quiet', quiet - 1)).toBeUndefined();
  expect(view.changesSince('gone', gone)).toBeUndefined();
  expect(view.changesSince('busy', revisions[0])).toBeUndefined();
  expect(view.changesSince('busy', revisions[96]).map(({ revision }) => revision)).toEqual(
    revisions.slice(97),
  );
});
