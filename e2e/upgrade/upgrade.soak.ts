// Each release and this one on the same etcd.
import { afterEach, expect, test } from 'vitest';
import { endure, seeded } from '../faults/endure.js';
import { Workload } from '../faults/workload.js';
import { Etcd } from '../support/etcd.js';
import { cleanUp, tempDir, waitFor } from '../support/processes.js';
import { releasedServer, RELEASES } from '../support/released.js';
import { Replica } from '../support/replica.js';
import { cacheFileHas, cacheFileIn, command, holding, publishKey } from '../support/storage.js';
import { Universe } from '../support/universe.js';

afterEach(cleanUp);

test.each(RELEASES)(
  '%s and new replicas keep every promise, through an upgrade and back',
  async (version) => {
    const released = { command: await releasedServer(version) };
    const etcd = await Etcd.start();
    const replicas = await Promise.all([0, 1, 2].map(() => Replica.start([etcd.flag], released)));
    const { universe, jwks } = await publishKey(replicas[0]);
    const stored = await etcd.contents(`/discovery/v1/${universe.id}/`);
    const workload = new Workload(replicas, seeded(1));

    const replace = async (replica, settings) => {
      const start = performance.now();
      await replicas[replica].process.kill('SIGTERM');
      replicas[replica] = await Replica.start([etcd.flag], settings);
      workload.history.downtimes.push({ replica, start, end: performance.now() });
      await workload.checkpoint();
      await workload.progress(undefined, 20);
    };
    const faults = {
      async 'upgrade two, block a universe, and take one back'() {
        for (const replica of [0, 1]) await replace(replica, {});
        await command(['block', new Universe().id, etcd.flag]);
        await replace(1, released);
      },
    };
    await endure(workload, etcd, faults, seeded(1));

    expect(await etcd.contents(`/discovery/v1/${universe.id}/`)).toEqual(stored);
    for (const replica of replicas) {
      expect((await universe.jwks(replica)).text).toBe(jwks);
      expect([replica.logs('holding'), replica.logs('unreadable record')]).toEqual([[], []]);
    }
  },
);

test('a new replica holds through a wipe that version 0.1.0 follows, and its file refills both', async () => {
  const [etcd, folder] = [await Etcd.start(), tempDir()];
  const old = await Replica.start([etcd.flag], { command: await releasedServer('0.1.0') });
  const { universe, member, jwks } = await publishKey(old);
  const current = await Replica.start([etcd.flag, `--cache-dir=${folder}`]);

  // A member's heartbeat reaches the empty etcd before the new replica does.
  current.process.signal('SIGSTOP');
  await etcd.kill();
  await etcd.restore();
  await etcd.up();
  await waitFor(
    'the released replica to forget',
    async () => (await universe.jwks(old)).status === 404,
  );
  await waitFor('a heartbeat', async () => (await member.apply(old)).status < 300);
  current.process.signal('SIGCONT');
  await holding(current);
  expect((await universe.jwks(current)).text).toBe(jwks);

  await command(['delete', universe.id, '--yes', etcd.flag]);
  await command(['import', cacheFileIn(folder), etcd.flag]);
  await holding(current, 0);
  for (const replica of [old, current])
    await waitFor('the keys', async () => (await universe.jwks(replica)).text === jwks);
});

test.each(['0.2.0', 'present'])(
  'version 0.2.0 and this one hold through a wipe, and the cache file of the %s one refills both',
  async (source) => {
    const [etcd, oldFolder, folder] = [await Etcd.start(), tempDir(), tempDir()];
    const released = { command: await releasedServer('0.2.0') };
    const old = await Replica.start([etcd.flag, `--cache-dir=${oldFolder}`], released);
    const { universe, member, jwks } = await publishKey(old);
    const current = await Replica.start([etcd.flag, `--cache-dir=${folder}`]);

    await etcd.kill();
    await etcd.restore();
    await etcd.up();
    for (const replica of [old, current]) {
      await holding(replica);
      expect((await universe.jwks(replica)).text).toBe(jwks);
    }

    const copy = source === 'present' ? folder : oldFolder;
    await cacheFileHas(copy, universe.id);
    await command(['import', cacheFileIn(copy), etcd.flag]);
    for (const replica of [old, current]) {
      await holding(replica, 0);
      await waitFor('the endpoint', async () => (await member.get(replica)).status === 200);
      expect((await universe.jwks(replica)).text).toBe(jwks);
    }
  },
);
