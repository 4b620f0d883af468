import { afterEach, beforeEach, expect, test } from 'vitest';
import { compactIfDue, HEAD_KEY, toKey } from '#store';
import { put, write } from './support.js';

/** The tests that every store passes. `open` gives a new, empty one. */
export function testContract(open) {
  let store;
  beforeEach(async () => void (store = await open()));
  afterEach(() => store.close());

  function watch(from) {
    const seen = { batches: [], errors: [] };
    const listener = {
      onStart() {},
      onEvents: (events) => seen.batches.push(events),
      onEnd: (error) => seen.errors.push(error.reason),
    };
    const stop = store.watch(from, listener);
    const events = () => seen.batches.flat().filter(({ key }) => key !== HEAD_KEY);
    return { ...seen, stop, events };
  }

  test('compare-and-swap creates, replaces and deletes, and otherwise returns what is there', async () => {
    const { revision } = await write(store, 'k', 'one', 0);
    const current = { key: 'k', value: 'one', revision };
    expect((await store.get('k')).entry).toEqual(current);
    expect(await write(store, 'k', 'two', 0)).toEqual({ committed: false, current });
    expect(await write(store, 'k', undefined, revision + 1)).toEqual({ committed: false, current });

    const second = await write(store, 'k', 'two', revision);
    expect(second.revision).toBeGreaterThan(revision);
    expect((await write(store, 'k', undefined, second.revision)).committed).toBe(true);
    expect(await write(store, 'k', 'three', second.revision)).toEqual({
      committed: false,
      current: undefined,
    });
    expect((await store.get('k', revision)).entry).toEqual(current);
  });

  test('of racing writes to one key, exactly one wins', async () => {
    const results = await Promise.all(
      [...'abcdefgh'].map((value) => write(store, 'k', value, 0, value)),
    );
    expect(results.filter(({ committed }) => committed)).toHaveLength(1);
    expect((await store.get('k')).entry.value).toBe(
      'abcdefgh'[results.findIndex(({ committed }) => committed)],
    );
  });

  test('writes of one group never share a revision, however large or many', async () => {
    const writes = Array.from({ length: 300 }, (_, i) =>
      write(store, `k${i}`, 'é'.repeat(i % 5 ? 1 : 60_000), 0, `g${i % 30}`),
    );
    const results = await Promise.all(writes);
    expect(results.every(({ committed }) => committed)).toBe(true);
    expect(new Set(results.map(({ revision }, i) => `${i % 30} ${revision}`)).size).toBe(300);
  });

  test('a write behind a fence that does not hold changes nothing, and fails no other', async () => {
    const behind = (value, key) =>
      store
        .commit({
          key,
          value: 'x',
          expected: 0,
          group: key,
          deadline: Date.now() + 30_000,
          fence: { key: 'id', value },
        })
        .then(
          ({ committed }) => committed,
          ({ reason, outcomeUnknown }) => `${reason} ${outcomeUnknown}`,
        );
    const refused = 'fenced false';
    expect([await behind('x', 'a'), await behind('', 'a')]).toEqual([refused, refused]);
    await store.checkSound();
    expect((await store.range({ prefix: '', limit: 9 })).entries).toEqual([]);
    expect(await behind(undefined, 'id')).toBe(true);
    expect(await Promise.all([behind('y', 'a'), behind('x', 'b'), behind(undefined, 'c')])).toEqual(
      [refused, true, refused],
    );
    const head = await store.get(HEAD_KEY);
    await store.checkSound();
    expect(await store.get(HEAD_KEY)).toEqual(head);
    const { entries } = await store.range({ prefix: '', limit: 9 });
    expect(entries.map(({ key }) => key)).toEqual(['b', 'head', 'id']);
  });

  test('every write moves the head to its revision', async () => {
    for (const value of ['x', undefined]) {
      const revision = await put(store, 'k', value);
      expect((await store.get(HEAD_KEY)).entry.revision).toBe(revision);
    }
  });

  test('a range pages through one snapshot in byte order, inside its prefix', async () => {
    const keys = ['a/1', 'a/2', 'a/z', 'a/\uffff', 'a/😀'].map(toKey);
    let revision;
    for (const key of ['a', 'a0', 'b/1', ...keys.toReversed()])
      revision = await put(store, key, 'välue');
    await put(store, 'a/2', undefined);
    await put(store, 'a/3', 'late');

    const first = await store.range({ prefix: 'a/', limit: 2, revision });
    const rest = await store.range({ prefix: 'a/', limit: 10, revision, after: 'a/2' });
    expect([first.remaining, rest.remaining, rest.revision]).toEqual([3, 0, revision]);
    expect([...first.entries, ...rest.entries].map(({ key, value }) => [key, value])).toEqual(
      keys.map((key) => [key, 'välue']),
    );
    const bounded = await store.range({ prefix: 'a/', limit: 1, revision, upTo: 'a/2' });
    expect([bounded.entries[0].key, bounded.remaining]).toEqual(['a/1', 1]);
    expect(await store.count('a/', revision)).toBe(5);
    expect(await store.count('a/', revision + 1)).toBe(4);
  });

  test('every past revision reads as it was, in any page', async () => {
    const state = new Map();
    const past = [];
    for (let i = 0; i < 40; i++) {
      const [key, value] = [`p/${(i * 7) % 9}`, i % 4 === 3 ? undefined : `v${i}`];
      const revision = await put(store, key, value);
      if (value) state.set(key, { key, value, revision });
      else state.delete(key);
      past.push([revision, [...state.keys()].sort().map((each) => state.get(each))]);
    }
    for (const [revision, all] of past) {
      const rest = all.filter(({ key }) => key > 'p/1');
      expect(await store.range({ prefix: 'p/', after: 'p/1', limit: 3, revision })).toEqual({
        entries: rest.slice(0, 3),
        remaining: Math.max(0, rest.length - 3),
        revision,
      });
      const next = await store.range({
        prefix: 'p/',
        after: rest[2]?.key ?? 'q',
        limit: 1,
        revision,
      });
      expect([next.entries, next.remaining]).toEqual([
        rest.slice(3, 4),
        Math.max(0, rest.length - 4),
      ]);
    }
  });

  test('a range may start after a key of any length, or beyond its prefix', async () => {
    for (const key of ['a/1', 'a/2', 'b/1']) await put(store, key, 'x');
    const keysAfter = async (after) =>
      (await store.range({ prefix: 'a/', after, limit: 5 })).entries.map(({ key }) => key);
    expect(await keysAfter(`a/1${'x'.repeat(5000)}`)).toEqual(['a/2']);
    expect(await keysAfter('b')).toEqual([]);
    expect((await store.get('x'.repeat(5000))).entry).toBeUndefined();
  });

  test('a watch replays from its revision, goes on live, and stops when told', async () => {
    await put(store, 'before', 'x');
    const from = await put(store, 'k', 'one');
    const second = await put(store, 'k', 'two');
    const [stopped, running] = [watch(from), watch(from)];
    await expect.poll(() => stopped.events().length).toBe(2);
    stopped.stop();
    const third = await put(store, 'k', undefined);
    await expect.poll(running.events).toEqual([
      { key: 'k', value: 'one', revision: from, version: 1 },
      { key: 'k', value: 'two', revision: second, version: 2 },
      { key: 'k', value: undefined, revision: third, version: 0 },
    ]);
    expect([stopped.events().length, stopped.errors]).toEqual([2, []]);
    running.stop();
  });

  test('compacted and future revisions are errors of their own', async () => {
    const old = await put(store, 'k', 'one');
    const latest = await put(store, 'k', 'two');
    await store.compact(latest);
    await expect(store.range({ prefix: '', limit: 1, revision: old })).rejects.toMatchObject({
      reason: 'compacted',
    });
    await expect(store.get('k', latest + 1000)).rejects.toMatchObject({ reason: 'future' });
    expect((await store.get('k', latest)).entry.value).toBe('two');
    const { errors } = watch(old);
    await expect.poll(() => errors).toEqual(['compacted']);
  });

  test('of several compactors one acts each interval, and keeps that interval of history', async () => {
    const round = (now) => Promise.all([1, 2, 3].map(() => compactIfDue(store, 1000, now)));
    const old = await put(store, 'k', 'one');
    expect((await round(10_000)).filter(Boolean)).toEqual([]);
    const recent = await put(store, 'k', 'two');
    expect((await round(10_999)).filter(Boolean)).toEqual([]);
    expect((await round(11_000)).filter(Boolean)).toHaveLength(1);
    await expect(store.get('k', old)).rejects.toMatchObject({ reason: 'compacted' });
    expect((await store.get('k', recent)).entry.value).toBe('two');
  });
}
