// Holding and `recover` together, on a memory store. e2e/replica/ has them with etcd and real processes.
import { mkdirSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { tempDir } from '../../../e2e/support/processes.js';
import {
  A,
  B,
  block,
  endpoint,
  installation,
  kidsIn,
  policy,
  run,
  TestReplica,
  TestStore,
} from './holding-support.js';

const [node, thief, other] = [
  endpoint('node', ['k1']),
  endpoint('thief', ['stolen']),
  endpoint('node', ['b1'], { universe: B }),
];
const NEWER = [endpoint('new', ['k2']), policy({ revoked: [{ name: 'thief' }] }), block(B)];
const kept = ({ folder }) =>
  readdirSync(folder)
    .filter((name) => name.includes('.kept-'))
    .sort();
const fileOf = ({ folder }) => join(folder, 'universes.jsonl');
const later = () => ({ at: Date.now() + 2000 });

/** Each takes its copy of the older data, and gives the function that makes the store lose the newer. */
const LOSSES = {
  'an old snapshot':
    async (store, snapshot = store.snapshot()) =>
    () =>
      store.restore(snapshot),
  'an old snapshot with bumped revisions':
    async (store, snapshot = store.snapshot()) =>
    () =>
      store.restore(snapshot, 1e9),
  'an old export in a new etcd': async (store) => {
    const file = await run(store, 'export');
    return async () => {
      const fresh = new TestStore();
      await run(fresh, 'import', file);
      store.restore(fresh.snapshot());
    };
  },
  'a delete of the policies': async (store) => () => store.deletePrefix('policies/'),
  'a delete of the blocks': async (store) => () => store.deletePrefix('blocks/'),
  'a delete of one endpoint': async (store) => () => store.deletePrefix(NEWER[0].key),
  'a delete of all endpoints': async (store) => () => store.deletePrefix('v1/'),
  'a delete of everything': async (store) => () => store.deletePrefix(''),
  'an empty etcd': async (store) => () => store.restore(),
};

async function withNewerData(loss = 'an old snapshot') {
  const { store, replica } = await installation(node, thief, other);
  const lose = await LOSSES[loss](store);
  await store.put(...NEWER);
  await replica.follows();
  return { store, replica, lose, whole: store.values };
}

describe.each(['running', 'stopped'])('a replica that is %s', (state) => {
  test.each(Object.keys(LOSSES))('holds on %s, until one recover', async (loss) => {
    const { store, replica, lose, whole } = await withNewerData(loss);
    if (state === 'stopped') await replica.stop();
    await lose();
    if (state === 'stopped') await replica.start();
    await replica.hasLeftNote();
    expect([replica.serves(A), replica.serves(B), replica.state.whyNoApi()]).toEqual([
      ['k1', 'k2'],
      404,
      expect.stringContaining('holding'),
    ]);
    const late = await new TestReplica(store).start();
    await late.holds('has lost');
    expect(late.serves()).toBe(503);
    await expect(run(store, 'export')).rejects.toThrow('has lost its data');

    const before = store.values;
    expect(await run(store, 'recover', replica.flag)).toContain('Nothing was changed');
    expect(store.values).toEqual(before);
    await run(store, 'recover', '--yes', replica.flag);
    for (const each of [replica, late])
      expect((await each.follows()).serves()).toEqual(['k1', 'k2']);
    expect(store.values).toEqual(whole);
  });
});

test('the log, the preview and the dry run name what differs, and accept-store can be undone', async () => {
  const { store, replica, lose, whole } = await withNewerData();
  lose();
  await replica.hasLeftNote();
  expect(replica.logs('holding')).toMatchObject([{ etcd: ['127.0.0.1:1'], prefix: '/discovery' }]);
  expect(replica.logs('the store differs from this replica')).toMatchObject([
    { universe: A, missingKids: ['k2'], extraKids: ['stolen'], policy: 'missing' },
    { universe: B, block: 'missing' },
  ]);
  expect(await run(store, 'recover', replica.flag)).toContain(
    [
      `Universe ${A}`,
      '  key "k2" comes back',
      '  key "stolen" goes',
      '  the policy comes back',
      '    + revoked name=thief',
    ].join('\n'),
  );
  // From this replica's copy, and from its note alone.
  for (const flag of [replica.flag, `--cache-dir=${tempDir()}`])
    expect(await run(store, 'accept-store', '--dry-run', flag)).toMatch(
      /"k2" would be lost.*"stolen" would be published again.*block would be lost/s,
    );
  expect(store.identity.state).toBe('lost');

  await run(store, 'accept-store');
  expect((await replica.follows()).serves()).toEqual(['k1', 'stolen']);
  await store.put(endpoint('since', ['k3'], later()));
  await run(store, 'recover', '--yes', join(replica.folder, kept(replica)[0]));
  expect((await replica.follows()).serves()).toEqual(['k1', 'k2', 'k3']);
  expect(store.values).toEqual(expect.arrayContaining(whole));

  await replica.tasks.find(({ name }) => name.includes('commands')).run();
  await expect
    .poll(() => replica.logs('audit').map(({ verb }) => verb))
    .toEqual(['accept-store', 'recover']);
});

describe('no hold follows from', () => {
  const beat = endpoint('node', ['k1'], { at: Date.now() - 30_000 });
  const neverHeld = (replica) => expect(replica.logs('holding')).toEqual([]);

  test("the service's deletes while a replica is stopped, and after a compaction it keeps its copy", async () => {
    const { store, replica } = await installation(node, thief, other, ...NEWER);
    for (const [entry, compacts] of [
      [NEWER[0], false],
      [NEWER[1], true],
    ]) {
      await replica.stop();
      await store.remove(entry);
      if (compacts) await store.compactAll();
      neverHeld(await (await replica.start()).follows());
      expect(kept(replica).length).toBe(compacts ? 1 : 0);
    }
    expect(readFileSync(join(replica.folder, kept(replica)[0]), 'utf8')).toContain('policies/');
  });

  test('deletes on a full store, though one of a prefix there does', async () => {
    const { store, replica } = await installation(node, thief, NEWER[0]);
    store.full = true;
    await store.remove(thief);
    neverHeld(await replica.follows());
    store.deletePrefix('v1/');
    await replica.holds();
    expect(replica.serves()).toEqual(['k1', 'k2']);
  });

  test('a delete of an unreadable record, or of one with no key of its own', async () => {
    const junk = { ...thief, value: 'junk' };
    const { store, replica } = await installation(node, junk, endpoint('twin', ['k1']));
    for (const { key } of [junk, node]) store.deletePrefix(key);
    neverHeld(await replica.follows());
    expect(replica.logs('cache loaded')).toHaveLength(1);
  });

  test('lost heartbeats, even for a replica that comes after a member has deleted a key', async () => {
    const { store, replica } = await installation(node, thief);
    const slow = await new TestReplica(store).start();
    const snapshot = store.snapshot();
    await store.put(beat);
    await (await slow.follows()).stop();
    await replica.follows();
    store.restore(snapshot);
    await expect.poll(() => store.identity.source).toBeDefined();
    neverHeld(await replica.follows());
    await store.remove(thief);
    neverHeld(await (await slow.start()).follows());
    expect(slow.serves()).toEqual(['k1']);
  });

  test('an import of newer data than a stopped replica has', async () => {
    const { store, replica } = await installation(node, thief);
    await replica.stop();
    await store.remove(thief);
    const file = await run(store, 'export');
    store.restore();
    await run(store, 'import', file);
    neverHeld(await (await replica.start()).follows());
  });

  test('a delete after a recovery, on a replica that was a heartbeat ahead of its source', async () => {
    const { store, replica } = await installation(node, thief);
    const file = await run(store, 'export');
    await store.put(beat);
    await (await replica.follows()).stop();
    store.restore();
    await run(store, 'recover', '--yes', file);
    await store.remove(thief);
    neverHeld(await (await replica.start()).follows());
  });
});

test('of two holders the older answers 503, and recover there names the newer', async () => {
  const { store, replica } = await installation(node);
  const stale = await (await new TestReplica(store).start()).follows();
  await stale.stop();
  await store.put(NEWER[0]);
  await replica.follows();
  store.restore();
  await replica.hasLeftNote();
  await (await stale.start()).hasLeftNote();
  expect([replica.serves(), stale.serves()]).toEqual([['k1', 'k2'], 503]);
  await expect(run(store, 'recover', '--yes', stale.flag)).rejects.toThrow(replica.folder);

  // Its file, named on purpose, ends no hold that it does not explain.
  expect(await run(store, 'recover', '--yes', fileOf(stale))).toContain('has newer data');
  expect([store.identity.state, stale.serves()]).toEqual(['lost', 503]);
  await run(store, 'recover', '--yes', replica.flag);
  expect((await stale.follows()).serves()).toEqual(['k1', 'k2']);
});

test('a replica that followed the restored store is never the newer, however far its revisions go', async () => {
  const { store, replica, lose, whole } = await withNewerData();
  await replica.stop();
  lose();
  const follower = await (await new TestReplica(store).start()).follows();
  const since = endpoint('since', ['k3'], later());
  for (let i = 0; i < 20; i++) await store.put(since);
  await follower.follows();
  await (await replica.start()).hasLeftNote();
  await expect.poll(() => follower.serves()).toBe(503);
  expect(replica.serves()).toEqual(['k1', 'k2']);
  await follower.state.file.save(true);
  await run(store, 'recover', '--yes', fileOf(follower));
  expect(store.identity.state).toBe('lost');

  await run(store, 'recover', '--yes', replica.flag);
  for (const each of [replica, follower])
    expect((await each.follows()).serves()).toEqual(['k1', 'k2', 'k3']);
  expect(store.values).toEqual(expect.arrayContaining(whole));
});

test('a backup ends the hold of a newer replica that is gone', async () => {
  const { store, replica } = await installation(node);
  const file = await run(store, 'export');
  await store.put(NEWER[0]);
  await replica.follows();
  store.restore();
  await replica.hasLeftNote();
  await replica.stop();
  await run(store, 'recover', '--yes', file);
  expect((await (await new TestReplica(store).start()).follows()).serves()).toEqual(['k1']);
});

test('recover takes what a replica has in memory when its file cannot be written', async () => {
  const { store, replica, lose, whole } = await withNewerData();
  await replica.state.file.save();
  rmSync(replica.folder, { recursive: true });
  writeFileSync(replica.folder, '');
  lose();
  await replica.hasLeftNote();
  expect(await run(store, 'recover', '--yes', replica.flag)).toContain('the memory of replica');
  expect(store.values).toEqual(whole);
});

test('after a total loss, the newest sound export of a folder joins what was written since', async () => {
  const { store, replica } = await installation(node, other);
  const folder = join(tempDir(), 'backups');
  mkdirSync(folder);
  const save = async (name, edit = (text) => text) =>
    writeFileSync(join(folder, name), edit(readFileSync(await run(store, 'export'), 'utf8')));
  await save('z-oldest.jsonl');
  await store.put(NEWER[0]);
  await new Promise((resolve) => setTimeout(resolve, 2));
  await save('good.jsonl');
  await new Promise((resolve) => setTimeout(resolve, 2));
  await save('cut.jsonl', (text) => text.slice(0, -10));
  const { id } = store.identity;
  await replica.stop();
  store.restore();
  const fresh = await (await new TestReplica(store).start()).follows();
  await store.put(endpoint('node', ['k3'], { uid: 'again', ...later() }));
  await fresh.follows();

  expect(await run(store, 'recover', '--yes', folder)).toMatch(
    /The source is ".*good.jsonl".*Skipped.*cut.jsonl/s,
  );
  await fresh.follows();
  expect([fresh.serves(A), fresh.serves(B), fresh.logs('holding'), store.identity.id]).toEqual([
    ['k2', 'k3'],
    ['b1'],
    [],
    id,
  ]);
});

test('into a store that lost nothing, recover brings only the universes that are named', async () => {
  const { store, replica } = await installation(node, thief, other);
  const file = await run(store, 'export');
  await store.remove(thief, other);
  for (const compacts of [false, true]) {
    if (compacts) await store.compactAll();
    expect(await run(store, 'recover', '--yes', file)).toContain('--universe');
    expect(store.values).toEqual([node]);
  }
  await expect(run(store, 'recover', file, '--universe', 'c'.repeat(64))).rejects.toThrow(
    'has nothing of',
  );
  await run(store, 'recover', '--yes', file, '--universe', B);
  expect(store.values).toEqual([node, other]);
  expect((await replica.follows()).logs('cache loaded')).toHaveLength(1);
});

test('a hold ends by itself once recover has been run for each universe that differs', async () => {
  const { store, replica, lose } = await withNewerData();
  lose();
  await replica.hasLeftNote();
  await run(store, 'recover', '--yes', replica.flag, '--universe', A);
  expect([store.identity.state, kidsIn(store.entries)]).toEqual(['lost', ['k1', 'k2']]);
  await run(store, 'recover', '--yes', replica.flag, '--universe', B);
  await replica.follows();
});

describe.each(['before', 'after'])('a write that fails %s it is stored', (when) => {
  test.each(['an old snapshot', 'an empty etcd', 'a delete of all endpoints'])(
    'leaves a recover from %s to be finished by the next',
    async (loss) => {
      for (let cutAt = 1, isCut = true; isCut; cutAt++) {
        const { store, replica, lose, whole } = await withNewerData(loss);
        await replica.stop();
        await lose();
        let writes = 0;
        store.fault = () => (++writes === cutAt ? when : writes > cutAt ? 'before' : undefined);
        await run(store, 'recover', '--yes', replica.flag).catch(() => undefined);
        isCut = writes >= cutAt;
        // The workers of the first run meet the fault before it is taken away.
        await new Promise((resolve) => setTimeout(resolve, 10));
        store.fault = undefined;
        await run(store, 'recover', '--yes', replica.flag);
        const { state, recovering } = store.identity;
        expect([store.values, state, recovering], `cut at ${cutAt}`).toEqual([
          whole,
          undefined,
          undefined,
        ]);
      }
    },
  );

  const once = (store, key) => {
    let done = false;
    store.fault = (write) => (write.key === key && !done ? ((done = true), when) : undefined);
  };

  test.each(['identity', 'holders'])('does not end a hold, if it is of the key %s', async (key) => {
    const { store, replica, lose } = await withNewerData();
    once(store, key);
    lose();
    await replica.hasLeftNote();
    expect([store.identity.state, replica.serves()]).toEqual(['lost', ['k1', 'k2']]);
  });

  test('does not keep a replica from naming a new store', async () => {
    const store = new TestStore();
    once(store, 'identity');
    const start = Date.now();
    let looks = 0;
    await (await new TestReplica(store).start([], () => start + 3000 * looks++)).follows();
    expect(store.identity.id).toBeDefined();
  });
});

test('recover goes on through writes whose answers are lost', async () => {
  const { store, replica, lose, whole } = await withNewerData('an empty etcd');
  await replica.stop();
  lose();
  const seen = new Set();
  store.fault = ({ key, value }) =>
    key !== 'absent' && !seen.has(value) && seen.add(value) ? 'timeout' : undefined;
  await run(store, 'recover', '--yes', replica.flag);
  expect([store.values, store.identity.state]).toEqual([whole, undefined]);
});

test('after an outage a replica with nothing leaves an empty store alone for 4 seconds', async () => {
  const store = Object.assign(new TestStore(), { down: true });
  let [now, looks] = [0, 0];
  const replica = await new TestReplica(store).start([], () => (looks++, now));
  await expect.poll(() => replica.logs('cache is not following etcd').length).toBeGreaterThan(0);
  store.down = false;
  await expect.poll(() => looks).toBeGreaterThan(0);
  [now, looks] = [3999, 0];
  await expect.poll(() => looks).toBeGreaterThan(1);
  expect([store.identity, replica.serves()]).toEqual([{}, 503]);
  now = 4000;
  await replica.follows();
});

test('a cut cache file and an empty store are a loss, and its sound lines can be salvaged', async () => {
  const { store, replica, whole } = await withNewerData();
  await replica.stop();
  truncateSync(fileOf(replica), readFileSync(fileOf(replica)).length - 10);
  store.restore();
  await (await replica.start()).holds('has lost its data');
  await expect.poll(() => store.identity.state).toBe('lost');
  expect(replica.serves()).toBe(503);
  await expect(run(store, 'recover', '--yes', fileOf(replica))).rejects.toThrow('fails its check');
  await run(store, 'recover', '--yes', '--salvage', fileOf(replica));
  expect([(await replica.follows()).serves(), store.values]).toEqual([['k1', 'k2'], whole]);
});

test('each return to older data leaves a file of its own', async () => {
  const { store, replica } = await installation(node);
  const snapshots = [];
  for (const kid of ['k2', 'k3']) {
    snapshots.unshift(store.snapshot());
    await store.put(endpoint(kid, [kid]));
  }
  for (const snapshot of snapshots) {
    await replica.follows();
    store.restore(snapshot);
    await replica.hasLeftNote();
    await run(store, 'accept-store');
  }
  await replica.follows();
  const has = (name) =>
    ['k2', 'k3'].filter((kid) =>
      readFileSync(join(replica.folder, name), 'utf8').includes(`/${kid}`),
    );
  expect(kept(replica).map(has)).toEqual([['k2', 'k3'], ['k2']]);
});

test('a change of policy reaches the cache file with no tick', async () => {
  const { store, replica } = await installation(node);
  await replica.state.file.save();
  await store.put(NEWER[1]);
  await expect.poll(() => readFileSync(fileOf(replica), 'utf8')).toContain('thief');
});

test('export and block refuse a store that no replica has used', async () => {
  for (const args of [['export'], ['block', A]])
    await expect(run(new TestStore(), ...args)).rejects.toThrow('no replica has used this store');
});

test('with --require-store a replica starts no new store, and follows one that is accepted', async () => {
  const store = new TestStore();
  const replica = await new TestReplica(store).start(['--require-store']);
  await replica.holds('--require-store');
  expect([replica.serves(), store.identity]).toEqual([503, {}]);
  await run(store, 'accept-store');
  await replica.follows();
});
