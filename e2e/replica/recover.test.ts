// `recover`, the backup job and the data folder, with real processes. packages/server/test/holding.test.ts
// has the rules, and e2e/faults/losses.test.ts has them under load.
import { readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { founderOf } from '../support/policy.js';
import { output, ROOT, run, tempDir, tempFile, waitFor } from '../support/processes.js';
import { releasedServer } from '../support/released.js';
import { Replica } from '../support/replica.js';
import {
  cacheFileIn,
  command,
  holding,
  newPrefix,
  publishKey,
  startCommand,
  withKey,
} from '../support/storage.js';

const NO_DELAY = '--shutdown-delay=0';

let etcd;
beforeAll(async () => {
  etcd = await Etcd.start();
});

const failure = async (args) => {
  const { code, stderr } = await startCommand(args).exited;
  return code === 1 ? stderr : `exit ${code}`;
};

describe.concurrent('recover', { timeout: 600_000 }, () => {
  test('takes the memory of a replica with no cache file, is killed, and is run again', async ({
    expect,
  }) => {
    const store = newPrefix(etcd);
    const replica = await Replica.start(store.flags);
    const { universe, member, jwks } = await publishKey(replica);
    for (let i = 0; i < 60; i++) await member.apply(replica, {}, { namespace: `n${i}` });
    const values = async () => (await store.contents('v1/')).map(({ key, value }) => [key, value]);
    const before = await values();
    await etcd.ctl(['del', '--prefix', `${store.prefix}/v1/`]);
    await holding(replica);
    await waitFor('its note', async () => (await store.contents('holders')).length);

    const first = startCommand(['recover', '--yes', ...store.flags]);
    await waitFor('its source', () => first.stdout.includes('the memory of replica'));
    await waitFor('a first endpoint', async () => (await values()).length);
    await first.kill();
    // If the first run has finished after all, the replica no longer offers its memory.
    const [{ value: identity }] = await store.contents('identity');
    if (JSON.parse(identity).state) await command(['recover', '--yes', ...store.flags]);
    await holding(replica, 0);
    expect([await values(), (await universe.jwks(replica)).text]).toEqual([before, jwks]);
  });

  test('mends a data folder with a flipped bit, and one that was emptied', async ({ expect }) => {
    const folder = tempDir();
    const [flag, path] = [`--data-dir=${folder}`, join(folder, 'store.mdb')];
    const replica = await Replica.start([flag, NO_DELAY]);
    const [{ universe, jwks }, other] = [await publishKey(replica), await publishKey(replica)];
    const backup = tempFile('backup.jsonl', await command(['export', flag]));
    await other.member.delete(replica);
    await replica.process.kill('SIGTERM');

    const bytes = readFileSync(path);
    const [{ x }] = JSON.parse(jwks).keys;
    for (let at = bytes.indexOf(x); at >= 0; at = bytes.indexOf(x, at + 1)) bytes[at + 5] ^= 1;
    writeFileSync(path, bytes);
    await replica.up();
    expect((await universe.jwks(replica)).status).toBe(503);
    expect(await failure(['export', flag])).toContain('is damaged on the disk');
    await replica.process.kill('SIGTERM');
    await command(['recover', backup, '--yes', flag]);
    await replica.up();
    expect([
      (await universe.jwks(replica)).text,
      (await other.universe.jwks(replica)).status,
    ]).toEqual([jwks, 404]);
    await waitFor('the audit line', () =>
      replica.logs('audit').some(({ verb }) => verb === 'recover'),
    );
    await replica.process.kill('SIGTERM');

    truncateSync(path, 0);
    expect(await failure(['recover', tempFile('junk', 'junk'), '--yes', flag])).toContain('line 1');
    await expect(replica.up()).rejects.toThrow('store.mdb is empty');
    expect(await command(['recover', backup, flag])).toContain('key "k1" comes back');
    await command(['recover', backup, '--yes', flag]);
    await replica.up();
    expect((await universe.jwks(replica)).text).toBe(jwks);
  });

  test('opens what version 0.2.0 stored, and holds for none of its writes', async ({ expect }) => {
    const [store, released] = [newPrefix(etcd), await releasedServer('0.2.0')];
    const cache = tempDir();
    const flags = [...store.flags, `--cache-dir=${cache}`, NO_DELAY];
    const [old, upgraded] = await Promise.all(
      [store.flags, flags].map((each) => Replica.start(each, { command: released })),
    );
    const [{ universe, jwks }, first, second] = [
      await publishKey(old),
      await publishKey(old),
      await publishKey(upgraded),
    ];
    await founderOf(universe).set(upgraded, { revoked: [{ name: 'thief' }] });
    await upgraded.process.kill('SIGTERM');
    const saved = tempFile('saved.jsonl', readFileSync(cacheFileIn(cache)));
    await first.member.delete(old);
    const fresh = await Replica.start(flags);
    await second.member.delete(old);
    await waitFor('the delete', async () => (await second.universe.jwks(fresh)).status === 404);
    expect([(await universe.jwks(fresh)).text, fresh.logs('holding')]).toEqual([jwks, []]);

    // Its folder gets checksums, and it can still write there afterwards.
    const folder = `--data-dir=${tempDir()}`;
    const onFolder = (...args) => output(released[0], [released[1], ...args, folder]);
    await onFolder('import', saved);
    await command(['block', first.universe.id, folder]);
    await onFolder('delete', second.universe.id, '--yes');
    const copy = newPrefix(etcd);
    await command(['unblock', first.universe.id, folder]);
    await command([
      'recover',
      tempFile('export', await onFolder('export')),
      '--yes',
      ...copy.flags,
    ]);
    expect(JSON.parse(await command(['universes', '-o', 'json', folder]))).toMatchObject([
      { publishedKeys: 1 },
      { publishedKeys: 1 },
    ]);
    expect([
      (await copy.contents('v1/')).length,
      (await copy.contents('policies/')).length,
    ]).toEqual([2, 1]);
  });

  test("the backup job keeps a lost store's backups until the operator has decided", async ({
    expect,
  }) => {
    const [own, folder] = [await Etcd.start(), tempDir()];
    const env = {
      PATH: `${join(ROOT, 'dist/bin')}:${process.env.PATH}`,
      BACKUPS: folder,
      KEEP: '1',
      DISCOVERY_ETCD_ENDPOINTS: own.endpoints[0],
    };
    const backUp = async () => {
      const { code, stderr } = await run(
        'sh',
        [join(ROOT, 'helm/universe-discovery/files/backup.sh')],
        { env },
      );
      return code === 0 ? readdirSync(folder).length : stderr;
    };
    const withReplica = async (work) => {
      const replica = await Replica.start([own.flag, NO_DELAY]);
      await work(replica);
      await replica.process.kill('SIGTERM');
    };
    const restore = async (snapshot) => {
      await own.kill();
      await own.restore(snapshot);
      await own.up();
    };
    const snapshot = join(tempDir(), 'snapshot');
    await withReplica(async (replica) => {
      const { member } = await publishKey(replica);
      await own.ctl(['snapshot', 'save', snapshot]);
      await member.apply(replica, withKey('k2'));
    });
    expect([await backUp(), await backUp()]).toEqual([1, 1]);
    const [good] = readdirSync(folder);

    await restore(snapshot);
    expect(await backUp()).toContain('is older than the backup');
    await restore();
    await withReplica(publishKey);
    expect(await backUp()).toContain('another identity');
    await command(['accept-store', own.flag]);
    expect([await backUp(), await backUp()]).toEqual([2, 2]);
    await own.raiseCorruptAlarm();
    expect(await backUp()).toContain('corrupt');
    expect(readdirSync(folder)).toContain(good);
  });
});
