// --cache-dir. e2e/faults/disasters.test.ts has it under load.
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, test } from 'vitest';
import { HOUR } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { SERVER, tempDir, waitFor } from '../support/processes.js';
import { Proxy } from '../support/proxy.js';
import { Replica } from '../support/replica.js';
import {
  cacheFileHas,
  cacheFileIn,
  command,
  holding,
  newPrefix,
  publishKey,
  withKey,
} from '../support/storage.js';

let etcd;
beforeAll(async () => {
  etcd = await Etcd.start();
});

/** A replica with a key, which can be cut off from etcd. */
async function start(folder = tempDir(), settings = {}) {
  const [store, proxy] = [newPrefix(etcd), await Proxy.start(etcd.members[0].port)];
  const replica = await Replica.start(
    [
      `--etcd-endpoints=${proxy.url}`,
      `--etcd-prefix=${store.prefix}`,
      `--cache-dir=${folder}`,
      '--shutdown-delay=0',
    ],
    settings,
  );
  return {
    store,
    proxy,
    replica,
    folder,
    file: cacheFileIn(folder),
    ...(await publishKey(replica)),
  };
}

const logged = (replica, message) => waitFor(message, () => replica.logs(message)[0]);

describe.concurrent('the cache file', { timeout: 300_000 }, () => {
  test('serves keys and keeps blocks after a kill in an outage, until etcd is back', async ({
    expect,
  }) => {
    const { store, proxy, replica, folder, universe, member, jwks } = await start();
    const hidden = (await publishKey(replica)).universe;
    await command(['block', hidden.id, ...store.flags]);
    await cacheFileHas(folder, `blocks/${hidden.id}`);
    await replica.process.kill();
    proxy.block();
    await replica.up();
    expect((await universe.jwks(replica)).text).toBe(jwks);
    expect((await hidden.jwks(replica)).status).toBe(404);
    expect(await member.list(replica, 'resourceVersion=0')).toMatchObject({
      status: 503,
      text: expect.stringContaining('cache file'),
    });

    proxy.blocked = false;
    await waitFor(
      'a write',
      async () => (await member.apply(replica, withKey('k2'))).status === 200,
    );
    expect(await universe.kids(replica)).toEqual(['k2']);
  });

  test('is written on SIGTERM, and not served while etcd has newer keys', async ({ expect }) => {
    const { store, replica, file, universe, member } = await start();
    await replica.process.kill('SIGTERM');
    expect([readFileSync(file, 'utf8'), statSync(file).mode & 0o777]).toEqual([
      expect.stringContaining('k1'),
      0o600,
    ]);
    await member.apply(await Replica.start(store.flags), withKey('k2'));
    await replica.up();
    expect([await universe.kids(replica), replica.logs('serving from the cache file')]).toEqual([
      ['k2'],
      [],
    ]);
  });

  test('stays fresh while nothing changes, and is not served past --cache-max-age', async ({
    expect,
  }) => {
    const { proxy, replica, folder, file, universe } = await start();
    await cacheFileHas(folder, 'k1');
    const longAgo = new Date(Date.now() - 8 * 24 * HOUR);
    utimesSync(file, longAgo, longAgo);
    await waitFor('a new time', () => statSync(file).mtimeMs > Date.now() - HOUR);

    await replica.process.kill();
    proxy.block();
    utimesSync(file, longAgo, longAgo);
    await replica.up(false);
    expect((await logged(replica, 'cache file not used')).cause).toContain('8d ago');
    expect([
      (await universe.jwks(replica)).status,
      (await replica.admin('/readyz')).status,
    ]).toEqual([503, 503]);

    await replica.process.kill('SIGTERM');
    await replica.up(true, ['--cache-max-age=9d']);
    expect(await universe.kids(replica)).toEqual(['k1']);
    // Serving from the file must not make it any younger.
    await replica.process.kill('SIGTERM');
    expect(Math.round(statSync(file).mtimeMs)).toBe(longAgo.getTime());
  });

  test('is not served in part when it is cut short, and is set aside', async ({ expect }) => {
    const { proxy, replica, folder, file, universe } = await start();
    await replica.process.kill('SIGTERM');
    const damaged = readFileSync(file, 'utf8').replace(/[^\n]*\n$/, '');
    truncateSync(file, damaged.length);
    writeFileSync(`${file}.draft-of-a-killed-replica`, '');
    proxy.block();
    await replica.up(false);
    expect((await logged(replica, 'cache file not used')).cause).toContain('line 3 is missing');
    expect((await universe.jwks(replica)).status).toBe(503);

    proxy.blocked = false;
    await cacheFileHas(folder, '"end":true');
    expect(readdirSync(folder).sort()).toEqual(['universes.jsonl', 'universes.jsonl.previous']);
    expect(readFileSync(`${file}.previous`, 'utf8')).toBe(damaged);
  });

  test('shows a restore that came while the replica was stopped, and outlives it', async ({
    expect,
  }) => {
    const [own, folder] = [await Etcd.start(), tempDir()];
    const replica = await Replica.start([own.flag, `--cache-dir=${folder}`, '--shutdown-delay=0']);
    await own.ctl(['snapshot', 'save', join(folder, 'snapshot')]);
    const { universe } = await publishKey(replica);
    await replica.process.kill('SIGTERM');
    await own.kill();
    await own.restore(join(folder, 'snapshot'));
    await own.up();
    await replica.up();
    await holding(replica);
    expect(await universe.kids(replica)).toEqual(['k1']);
    await command(['accept-store', own.flag]);
    await waitFor('the load', () => replica.metric('discovery_cache_loads_total', 'restored'));
    await replica.process.kill('SIGTERM');
    const hasKey = (suffix) =>
      readFileSync(cacheFileIn(folder) + suffix, 'utf8').includes(universe.id);
    expect([hasKey(''), hasKey('.previous')]).toEqual([false, true]);
  });

  test('is preferred to an etcd that has raised its CORRUPT alarm', async ({ expect }) => {
    const own = await Etcd.start();
    const replica = await Replica.start([
      own.flag,
      `--cache-dir=${tempDir()}`,
      '--shutdown-delay=0',
    ]);
    const { universe, jwks } = await publishKey(replica);
    await replica.process.kill('SIGTERM');
    await own.ctl(['del', '--prefix', '/discovery/v1/']);
    await own.raiseCorruptAlarm();
    await replica.up();
    expect((await universe.jwks(replica)).text).toBe(jwks);
  });

  test('stays whole when the disk has no room for the next', async ({ expect }) => {
    const small = ['sh', '-c', 'ulimit -f 8; exec "$@"', 'sh', process.execPath, SERVER];
    const { replica, folder, file, member } = await start(undefined, { command: small });
    await cacheFileHas(folder, 'k1');
    await member.apply(replica, withKey('k2'), {
      metadata: { annotations: { a: 'x'.repeat(20_000) } },
    });
    const { code } = await replica.process.kill('SIGTERM');
    expect([code, readdirSync(folder)]).toEqual([0, ['universes.jsonl']]);
    expect(replica.logs('writing the cache file failed')[0].cause).toBe('file too large');
    expect(readFileSync(file, 'utf8')).toMatch(/k1.*"end":true/s);
  });

  test('costs only a warning while it cannot be written', async ({ expect }) => {
    // Permissions would not stop root, but a file in the folder's place does.
    const obstacle = join(tempDir(), 'disk');
    writeFileSync(obstacle, '');
    const { replica, folder, universe } = await start(join(obstacle, 'cache'));
    expect((await logged(replica, 'writing the cache file failed')).level).toBe('warn');
    expect(await replica.metric('discovery_cache_file_writes_total', 'failure')).toBeGreaterThan(0);
    expect(await universe.kids(replica)).toEqual(['k1']);
    rmSync(obstacle);
    mkdirSync(obstacle);
    await cacheFileHas(folder, 'k1');
  });
});
