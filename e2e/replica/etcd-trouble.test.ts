import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { newCa, newLeaf, newServerCert, serverCa } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { tempDir, tempFile, waitFor } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { command, holding } from '../support/storage.js';
import { signingKey, Universe } from '../support/universe.js';

async function setUp(etcdSettings, flags = []) {
  const etcd = await Etcd.start(etcdSettings);
  const replica = await Replica.start([etcd.flag, ...flags]);
  const [member, key] = [new Universe().member(), signingKey()];
  expect((await member.apply(replica, { oidc: { keys: [key.jwk] } })).status).toBe(201);
  return { etcd, replica, member, key, universe: member.universe };
}

const writable = (member, replica) =>
  waitFor(
    'a write',
    async () => (await member.apply(replica, {}, { namespace: 'probe' })).status < 300,
  );

describe.concurrent('an outage', () => {
  test.for([
    ['down', 1, (etcd) => etcd.kill(), (etcd) => etcd.up()],
    [
      'frozen',
      1,
      (etcd) => etcd.members[0].process.signal('SIGSTOP'),
      (etcd) => etcd.members[0].process.signal('SIGCONT'),
    ],
    ['without quorum', 2, (etcd) => etcd.members[1].process.kill(), (etcd) => etcd.up()],
  ])(
    'with etcd %s, keys are served, the rest is refused honestly, and all recovers',
    async ([, size, harm, heal], { expect }) => {
      const { etcd, replica, member, key, universe } = await setUp({ size });
      const watch = await member.watch(replica);
      await harm(etcd);

      const [write, ...reads] = await Promise.all([
        member.apply(replica, {}, { namespace: 'during' }),
        member.get(replica),
        member.list(replica),
      ]);
      for (const { status, headers, body } of [write, ...reads]) {
        expect([503, 504]).toContain(status);
        expect([headers['retry-after'], body.kind]).toEqual(['1', 'Status']);
        expect(body.message).not.toContain('127.0.0.1');
      }
      expect(write.body.message).toMatch(/outcome is unknown|nothing was written/);
      expect(await universe.kids(replica)).toEqual([key.kid]);
      expect((await member.list(replica, 'resourceVersion=0')).body.items).toHaveLength(1);
      expect((await replica.admin('/readyz')).status).toBe(200);
      await expect
        .poll(() => replica.metric('discovery_cache_staleness_seconds'))
        .toBeGreaterThan(3);
      expect(await replica.metric('discovery_etcd_errors_total')).toBeGreaterThan(0);

      await heal(etcd);
      await writable(member, replica);
      await expect.poll(() => watch.events.at(-1).object.metadata.namespace).toBe('probe');
      if (write.body.message.includes('nothing was written'))
        expect((await member.get(replica, { namespace: 'during' })).status).toBe(404);
    },
  );

  test('a replica started without etcd waits, and answers 503', async ({ expect }) => {
    const etcd = await Etcd.create();
    const replica = await Replica.start([etcd.flag], { ready: false });
    const member = new Universe().member();
    const answers = [
      replica.admin('/readyz'),
      member.universe.jwks(replica),
      member.universe.configuration(replica),
      member.apply(replica),
      member.list(replica, 'resourceVersion=0'),
    ];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([
      503, 503, 503, 503, 503,
    ]);
    await etcd.up();
    await writable(member, replica);
    expect((await replica.admin('/readyz')).status).toBe(200);
  });

  test('a full etcd refuses writes, and still takes deletes that every replica sees', async ({
    expect,
  }) => {
    const { etcd, replica, member, key, universe } = await setUp({
      args: ['--quota-backend-bytes=2000000'],
    });
    const other = await Replica.start([etcd.flag]);
    let count = 0;
    const refused = await waitFor('etcd to fill', async () => {
      const answer = await member.apply(
        replica,
        { addresses: ['x'.repeat(100_000)] },
        { namespace: `n${count++}` },
      );
      return answer.status !== 201 && answer;
    });
    expect([refused.status, refused.headers['retry-after'], refused.body.message]).toEqual([
      503,
      '1',
      expect.stringContaining('etcd is full'),
    ]);
    await expect.poll(() => etcd.ctl(['alarm', 'list'])).toContain('NOSPACE');
    expect((await member.apply(replica, {}, { namespace: 'small' })).status).toBe(503);

    for (let index = 0; index < count - 1; index++) {
      expect((await member.delete(replica, { namespace: `n${index}` })).status).toBe(200);
      expect((await member.get(other, { namespace: `n${index}` })).status).toBe(404);
    }
    await other.process.kill();
    await other.up();
    expect(await universe.kids(other)).toEqual([key.kid]);

    await etcd.compact();
    await etcd.ctl(['defrag']);
    await etcd.ctl(['alarm', 'disarm']);
    await writable(member, replica);
  });

  test('a snapshot restored under running replicas is followed once it is accepted, and watchers are told', async ({
    expect,
  }) => {
    const { etcd, replica, member, key, universe } = await setUp();
    const replicas = [replica, await Replica.start([etcd.flag])];
    const snapshot = join(tempDir(), 'snapshot');
    await etcd.ctl(['snapshot', 'save', snapshot]);
    const late = signingKey();
    for (let i = 0; i < 5; i++) await member.apply(replica, { oidc: { keys: [late.jwk] } });
    const watch = await member.watch(replicas[1]);

    await etcd.kill();
    await etcd.restore(snapshot);
    expect(await universe.kids(replicas[1])).toEqual([late.kid]);
    await etcd.up();
    for (const each of replicas) await holding(each);
    expect(await universe.kids(replica)).toEqual([late.kid]);
    await command(['accept-store', etcd.flag]);
    for (const each of replicas) await holding(each, 0);
    for (const each of replicas) expect(await universe.kids(each)).toEqual([key.kid]);
    expect([await watch.ended, watch.summary.at(-1)]).toEqual([true, 'ERROR 410']);
    expect(await replica.metric('discovery_cache_loads_total', 'restored')).toBe(1);
    await writable(member, replica);
    expect((await member.list(replicas[1])).body.items).toHaveLength(2);
  });

  test('compaction is periodic, and can be turned off', async ({ expect }) => {
    const { etcd, member, replica } = await setUp({}, ['--compaction-interval=0']);
    const old = await etcd.revision();
    await member.apply(replica, { oidc: { keys: [] } });
    const readOld = () => etcd.ctl(['get', 'x', `--rev=${old}`]).catch(({ message }) => message);
    expect([await readOld(), await etcd.contents('/discovery/compaction')]).toEqual(['', []]);
    const compactor = await Replica.start([etcd.flag, '--compaction-interval=1s']);
    await expect.poll(readOld).toContain('has been compacted');
    await expect.poll(() => compactor.metric('discovery_compactions_total')).toBeGreaterThan(0);
  });

  test('mutual TLS to etcd, with a client certificate that is replaced', async ({ expect }) => {
    const [oldCa, nextCa, server] = [newCa({ cn: 'old' }), newCa({ cn: 'next' }), newServerCert()];
    const [oldClient, nextClient] = [newLeaf(oldCa), newLeaf(nextCa)];
    const [serverCert, serverKey] = [tempFile('crt', server.pem), tempFile('key', server.keyPem)];
    const tls = {
      ca: tempFile('ca', serverCa.pem + oldCa.pem),
      serverCert,
      serverKey,
      clientCert: serverCert,
      clientKey: serverKey,
    };
    const [cert, key] = [tempFile('crt', oldClient.pem), tempFile('key', oldClient.keyPem)];
    const { etcd, replica, member } = await setUp({ tls }, [
      `--etcd-cacert=${tempFile('ca', serverCa.pem)}`,
      `--etcd-cert=${cert}`,
      `--etcd-key=${key}`,
    ]);

    await etcd.kill();
    writeFileSync(tls.ca, serverCa.pem + nextCa.pem);
    await etcd.up();
    expect((await member.list(replica)).status).toBe(503);
    writeFileSync(cert, nextClient.pem);
    await expect.poll(() => replica.logs('keeping the old etcd credentials')).not.toEqual([]);
    writeFileSync(key, nextClient.keyPem);
    await writable(member, replica);
  });

  test('a user and password for one prefix, whose login is lost in a restart', async ({
    expect,
  }) => {
    const etcd = await Etcd.start({ args: ['--bcrypt-cost=4'] });
    await etcd.addUsers('s3cret');
    await etcd.ctl(['auth', 'enable']);
    const password = tempFile('password', 'wrong');
    const replica = await Replica.start(
      [etcd.flag, '--etcd-user=service', `--etcd-password-file=${password}`],
      { ready: false },
    );
    await expect.poll(() => replica.process.stderr).toContain('authentication failed');
    writeFileSync(password, 's3cret\r\n');
    const member = new Universe().member();
    await writable(member, replica);
    await etcd.kill();
    await etcd.up();
    await writable(member, replica);
    expect(replica.process.stderr).not.toContain('s3cret');
  });
});
