// What a replica does when the store that it finds is not the one that its data came from.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { tempDir, waitFor } from '../support/processes.js';
import { Proxy } from '../support/proxy.js';
import { Replica } from '../support/replica.js';
import {
  cacheFileHas,
  cacheFileIn,
  command,
  holding,
  newPrefix,
  publishKey,
  startCommand,
  withKey,
} from '../support/storage.js';
import { Universe } from '../support/universe.js';

// What release 0.1.0 stored for a kOps registration, and the JWKS that it served. Never edit them.
const RELEASED_RECORD =
  '{"version":1,"keys":[{"since":1797823468892,"set":{"use":"sig","alg":"ES256"},"derivedKid":"3k0o45vnvC71XVrcsdUQ1bhmvPMc_nYudgF7O5KAT8g"}],"registrations":[1797823468892],"object":{"metadata":{"name":"node","namespace":"default","uid":"817ef27b-7ad2-4399-8e52-47b3449e9c11","generation":1,"creationTimestamp":"2026-12-21T03:24:28Z","managedFields":[{"manager":"nodeup-register","operation":"Apply","apiVersion":"discovery.kops.k8s.io/v1alpha1","time":"2026-12-21T03:24:28Z","fieldsType":"FieldsV1","fieldsV1":{"f:spec":{"f:oidc":{"f:keys":{}}}}}]},"spec":{"lastSeen":"2026-12-21T03:24:28Z","oidc":{"keys":[{"kty":"EC","x":"ZP3PWwGQzp2FtThIWVNshriqAmfDMBCJ_kWjHkWciw8","y":"v5ARxsIlmmz06k-PJ-00d5gC-Ee7-wDOkr0hPYLma2U","crv":"P-256","kid":"k1"}]}},"apiVersion":"discovery.kops.k8s.io/v1alpha1","kind":"DiscoveryEndpoint"}}';
const RELEASED_JWKS =
  '{"keys":[{"kty":"EC","use":"sig","alg":"ES256","kid":"3k0o45vnvC71XVrcsdUQ1bhmvPMc_nYudgF7O5KAT8g","crv":"P-256","x":"ZP3PWwGQzp2FtThIWVNshriqAmfDMBCJ_kWjHkWciw8","y":"v5ARxsIlmmz06k-PJ-00d5gC-Ee7-wDOkr0hPYLma2U"},{"kty":"EC","use":"sig","alg":"ES256","kid":"k1","crv":"P-256","x":"ZP3PWwGQzp2FtThIWVNshriqAmfDMBCJ_kWjHkWciw8","y":"v5ARxsIlmmz06k-PJ-00d5gC-Ee7-wDOkr0hPYLma2U"}]}';

/** One transaction with the record and the head, as that release writes. */
function writeAsReleased(etcd, prefix, universe, record = RELEASED_RECORD) {
  const puts = [
    `put ${prefix}/v1/${universe.id}/default/node ${JSON.stringify(record)}`,
    `put ${prefix}/head ${Math.random()}`,
  ];
  return etcd.ctl(['txn'], `\n${puts.join('\n')}\n\n\n`);
}

const NO_DELAY = '--shutdown-delay=0';

let etcd;
beforeAll(async () => {
  etcd = await Etcd.start();
});

const marked = (store) =>
  waitFor('the mark', async () => (await store.contents('identity'))[0]?.value.includes('lost'));

describe.concurrent('a store that has lost its data', { timeout: 300_000 }, () => {
  test('is marked and not followed, until accept-store', async ({ expect }) => {
    const [store, folder] = [newPrefix(etcd), tempDir()];
    const replica = await Replica.start([...store.flags, `--cache-dir=${folder}`]);
    const { universe, member, jwks } = await publishKey(replica);
    await store.wipe();
    await holding(replica);
    expect((await universe.jwks(replica)).text).toBe(jwks);
    expect((await replica.admin('/readyz')).status).toBe(200);
    for (const answer of [member.apply(replica), member.list(replica, 'resourceVersion=0')])
      expect(await answer).toMatchObject({ status: 503, text: expect.stringContaining('holding') });
    expect(replica.logs('holding')).toMatchObject([{ level: 'error', endpoints: 1 }]);

    await marked(store);
    const late = await Replica.start(store.flags, { ready: false });
    await holding(late);
    const answers = [universe.jwks(late), member.apply(late), late.admin('/readyz')];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([503, 503, 503]);
    // An empty export would take the place of a good backup.
    expect(await startCommand(['export', ...store.flags]).exited).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('has lost its data'),
    });

    await command(['accept-store', ...store.flags]);
    for (const each of [replica, late]) {
      await holding(each, 0);
      expect((await universe.jwks(each)).status).toBe(404);
    }
    expect((await member.apply(replica, withKey('k2'))).status).toBe(201);
    const previous = () => readFileSync(`${cacheFileIn(folder)}.previous`, 'utf8');
    expect(await waitFor('the old cache file', previous)).toContain('k1');
  });

  test("is refilled exactly from a replica's cache file, and watches are told", async ({
    expect,
  }) => {
    const [store, folder] = [newPrefix(etcd), tempDir()];
    const replica = await Replica.start([...store.flags, `--cache-dir=${folder}`]);
    const { universe, member, jwks } = await publishKey(replica);
    const values = async () => (await store.contents('v1/')).map(({ key, value }) => [key, value]);
    const before = await values();
    const watch = await member.watch(replica);
    await store.wipe();
    await holding(replica);
    await cacheFileHas(folder, 'k1');
    await command(['import', cacheFileIn(folder), ...store.flags]);
    await watch.ended;
    expect(watch.summary).toEqual(['ADDED node', 'ERROR 410']);
    expect([await values(), (await universe.jwks(replica)).text]).toEqual([before, jwks]);
    expect((await member.apply(replica, withKey('k2'))).status).toBe(200);
  });

  test('is left to a replica with data by one that waited for etcd with none', async ({
    expect,
  }) => {
    const store = newPrefix(etcd);
    const proxies = [
      await Proxy.start(etcd.members[0].port),
      await Proxy.start(etcd.members[0].port),
    ];
    const through = ({ url }) => [`--etcd-endpoints=${url}`, `--etcd-prefix=${store.prefix}`];
    await publishKey(await Replica.start(through(proxies[0])));
    for (const proxy of proxies) proxy.block();
    await store.wipe();
    const empty = await Replica.start(through(proxies[1]), { ready: false });
    await waitFor('a failure', () => empty.logs('cache is not following etcd').length);
    proxies[1].blocked = false;
    await waitFor(
      'the wait',
      () => empty.logs('etcd is empty: waiting for replicas that have data').length,
    );
    // Stopped, so that the outcome does not depend on how fast the other one is.
    empty.process.signal('SIGSTOP');
    proxies[0].blocked = false;
    await marked(store);
    empty.process.signal('SIGCONT');
    await holding(empty);
    expect((await empty.admin('/readyz')).status).toBe(503);
  });

  test('is followed again once a snapshot is restored, even one from before the upgrade', async ({
    expect,
  }) => {
    const own = await Etcd.start();
    const [universe, folder] = [new Universe(), tempDir()];
    await writeAsReleased(own, '/discovery', universe);
    await own.ctl(['snapshot', 'save', join(folder, 'before')]);
    const replica = await Replica.start([own.flag]);
    await own.ctl(['snapshot', 'save', join(folder, 'after')]);
    const identity = async () => (await own.contents('/discovery/identity'))[0].value;
    const first = await identity();

    for (const snapshot of ['after', 'before']) {
      for (const restored of [undefined, join(folder, snapshot)]) {
        await own.kill();
        await own.restore(restored);
        await own.up();
        await holding(replica, restored ? 0 : 1);
        expect((await universe.jwks(replica)).text).toBe(RELEASED_JWKS);
      }
      expect(await identity()).toBe(first);
      await waitFor(
        'a write',
        async () => (await universe.member('new').apply(replica)).status < 300,
      );
    }
    expect(await replica.metric('discovery_cache_loads_total', 'restored')).toBe(2);
  });
});

describe.concurrent('another store', { timeout: 300_000 }, () => {
  /** A stopped replica whose cache file has a key. */
  async function withCacheFile(flags = []) {
    const store = newPrefix(etcd);
    const replica = await Replica.start([
      ...store.flags,
      `--cache-dir=${tempDir()}`,
      NO_DELAY,
      ...flags,
    ]);
    const published = await publishKey(replica);
    await published.member.apply(replica, { ttlSeconds: 1 }, { namespace: 'expiring' });
    await replica.process.kill('SIGTERM');
    return { replica, ...published };
  }

  test('gets no write of any kind, and counts as accepted only from then on', async ({
    expect,
  }) => {
    const other = newPrefix(etcd);
    await command(['accept-store', ...other.flags]);
    const { replica, universe, member, jwks } = await withCacheFile();
    const before = await other.contents();
    await replica.up(true, [`--etcd-prefix=${other.prefix}`, '--compaction-interval=1s']);
    expect(await replica.metric('discovery_holding')).toBe(1);
    expect((await member.apply(replica)).status).toBe(503);
    // Each look at the store comes after a pause, in which every task has had its turn.
    const looks = () => replica.metric('discovery_etcd_request_duration_seconds_count', '"get"');
    await waitFor('many looks', async () => (await looks()) > 9);
    expect([await other.contents(), (await universe.jwks(replica)).text]).toEqual([before, jwks]);

    // The replica is down for this, and sees only its time.
    await replica.process.kill();
    await command(['accept-store', ...other.flags]);
    await replica.up(true, [`--etcd-prefix=${other.prefix}`]);
    expect((await universe.jwks(replica)).status).toBe(404);
  });

  test('without an identity is not taken for ours because it has the same names', async ({
    expect,
  }) => {
    const { replica, universe, jwks } = await withCacheFile();
    const other = newPrefix(etcd);
    await writeAsReleased(etcd, other.prefix, universe);
    const before = await other.contents();
    await replica.up(true, [`--etcd-prefix=${other.prefix}`]);
    expect([await other.contents(), (await universe.jwks(replica)).text]).toEqual([before, jwks]);

    await command(['accept-store', ...other.flags]);
    await holding(replica, 0);
    expect((await universe.jwks(replica)).text).toBe(RELEASED_JWKS);
  });
});

describe.concurrent("the first release's etcd", { timeout: 300_000 }, () => {
  test('gets one identity from replicas that start together, and is otherwise unchanged', async ({
    expect,
  }) => {
    const [store, universe] = [newPrefix(etcd), new Universe()];
    await writeAsReleased(etcd, store.prefix, universe);
    const before = await store.contents('v1/');
    for (const replica of await Promise.all([0, 1].map(() => Replica.start(store.flags)))) {
      expect((await universe.jwks(replica)).text).toBe(RELEASED_JWKS);
      expect(replica.logs('holding')).toEqual([]);
    }
    expect(await store.contents('v1/')).toEqual(before);
    const { kvs } = JSON.parse(await etcd.ctl(['get', `${store.prefix}/identity`, '-w=json']));
    expect(kvs).toMatchObject([{ version: 1 }]);
  });

  test('is served when it is too full to take one, and gets it later', async ({ expect }) => {
    const full = await Etcd.start({ args: ['--quota-backend-bytes=1000000'] });
    const universe = new Universe();
    await writeAsReleased(full, '/discovery', universe);
    await expect(full.ctl(['put', '/large'], 'x'.repeat(1_200_000))).rejects.toThrow(
      'space exceeded',
    );
    const replica = await Replica.start([full.flag]);
    expect((await universe.jwks(replica)).text).toBe(RELEASED_JWKS);
    expect(await full.contents('/discovery/identity')).toEqual([]);

    await full.ctl(['alarm', 'disarm']);
    await waitFor('a load', () => replica.metric('discovery_cache_loads_total', 'identity'));
    expect(replica.logs('holding')).toEqual([]);
  });
});
