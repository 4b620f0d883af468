// An etcd, or an environment, that is set up otherwise than by default.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { beforeAll, describe, test } from 'vitest';
import { ext, HOUR, newCa, newServerCert, serverCa } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { onCleanUp, tempFile } from '../support/processes.js';
import { Proxy } from '../support/proxy.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

function tlsFiles(settings) {
  const { pem, keyPem } = newServerCert(settings);
  const [cert, key] = [tempFile('crt', pem), tempFile('key', keyPem)];
  const ca = tempFile('ca.pem', serverCa.pem);
  return { ca, serverCert: cert, serverKey: key, clientCert: cert, clientKey: key };
}

describe.concurrent('an etcd with TLS', () => {
  const tls = tlsFiles();
  const client = [`--etcd-cert=${tls.clientCert}`, `--etcd-key=${tls.clientKey}`];
  let etcd;
  beforeAll(async () => void (etcd = await Etcd.start({ tls })));

  test.for([
    ['SSL_CERT_FILE', tls.ca],
    ['SSL_CERT_DIR', dirname(tls.ca)],
    ['NODE_EXTRA_CA_CERTS', tls.ca],
  ])('is trusted through %s, at an IP address, with no warning', async ([name, value], context) => {
    const replica = await Replica.start([etcd.flag, ...client], { env: { [name]: value } });
    context.expect((await new Universe().member().apply(replica)).status).toBe(201);
    context.expect(replica.logs('Node warns')).toEqual([]);
  });

  test('is trusted through a certificate that is no root', async ({ expect }) => {
    const replica = await Replica.start([etcd.flag, `--etcd-cacert=${tls.serverCert}`, ...client]);
    expect((await new Universe().member().apply(replica)).status).toBe(201);
  });

  test("is not trusted through the system's roots when a CA is named", async ({ expect }) => {
    const other = `--etcd-cacert=${tempFile('ca', newServerCert().pem)}`;
    const settings = { ready: false, env: { SSL_CERT_FILE: tls.ca } };
    const replica = await Replica.start([etcd.flag, other, ...client], settings);
    await expect.poll(() => replica.process.stderr).toContain('unable to get local issuer');
    expect((await replica.admin('/readyz')).status).toBe(503);
  });

  test('has the ends of its certificates exported, and an expired one named', async ({
    expect,
  }) => {
    const ago = (hours) => ({
      notBefore: Date.now() - 9 * HOUR,
      notAfter: Date.now() - hours * HOUR,
    });
    const [expired, renewed, oldCa] = [
      newServerCert(ago(1)),
      newServerCert(),
      newCa({ cn: 'old', ...ago(2) }),
    ];
    const pair = tempFile('pair.pem', expired.pem + expired.keyPem);
    const ca = tempFile('ca.pem', oldCa.pem + serverCa.pem);
    const flags = [`--etcd-cacert=${ca}`, `--etcd-cert=${pair}`, `--etcd-key=${pair}`];
    const replica = await Replica.start([etcd.flag, ...flags], { ready: false });
    const endOf = ({ pem }) => Date.parse(new X509Certificate(pem).validTo) / 1000;
    const gauge = (role) =>
      replica.metric('discovery_etcd_certificate_expiry_timestamp_seconds', `"${role}"`);
    expect([await gauge('client'), await gauge('ca')]).toEqual([endOf(expired), endOf(serverCa)]);
    const cause = () => replica.logs('etcd call failed')[0]?.cause;
    await expect.poll(cause).toMatch(/^the certificate in --etcd-cert expired at \S+Z; etcd https/);

    writeFileSync(pair, renewed.pem + renewed.keyPem);
    expect(await gauge('client')).toBe(endOf(renewed));
    await expect.poll(async () => (await replica.admin('/readyz')).ok).toBe(true);
  });

  test('is refused, with the cause, once its own certificate has expired', async ({ expect }) => {
    const { flag } = await Etcd.start({ tls: tlsFiles({ notAfter: Date.now() - HOUR / 2 }) });
    const replica = await Replica.start([flag, `--etcd-cacert=${tls.ca}`, ...client], {
      ready: false,
    });
    await expect.poll(() => replica.process.stderr).toContain('certificate has expired');
    expect(replica.process.stderr).not.toContain('the certificate in --etcd');
  });

  test('is refused if its certificate is for another address', async ({ expect }) => {
    const extensions = [ext.usage('serverAuth', 'clientAuth'), ext.names('address.invalid')];
    const { flag } = await Etcd.start({ tls: tlsFiles({ extensions }) });
    const replica = await Replica.start([flag, `--etcd-cacert=${tls.ca}`, ...client], {
      ready: false,
    });
    await expect
      .poll(() => replica.process.stderr)
      .toContain("127.0.0.1 is not in the cert's list");
    expect((await replica.admin('/readyz')).status).toBe(503);
  });
});

describe.concurrent('members and operators are told the truth', () => {
  test("proxies in the environment get nothing, and gRPC's own lines are JSON", async ({
    expect,
  }) => {
    const etcd = await Etcd.start({ args: ['--bcrypt-cost=4'] });
    await etcd.addUsers('s3cret');
    await etcd.ctl(['auth', 'enable']);
    let captured = 0;
    const proxy = createServer((socket) => (captured++, socket.destroy()));
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onCleanUp(() => void proxy.close());
    const chatty = { GRPC_VERBOSITY: 'DEBUG', GRPC_TRACE: 'subchannel' };
    const url = `http://127.0.0.1:${proxy.address().port}`;
    const replica = await Replica.start(
      [etcd.flag, '--etcd-user=service', `--etcd-password-file=${tempFile('password', 's3cret')}`],
      { env: { grpc_proxy: url, https_proxy: url, http_proxy: url, no_proxy: '', ...chatty } },
    );
    expect((await new Universe().member().apply(replica)).status).toBe(201);
    expect([captured, replica.logs('etcd call failed')]).toEqual([0, []]);
    expect(replica.logs('a library reports')).not.toEqual([]);
  });

  test('a write that is too large for etcd gets 413, and an alarmed etcd 503', async ({
    expect,
  }) => {
    const etcd = await Etcd.start({ args: ['--max-request-bytes=65536'] });
    const replica = await Replica.start([etcd.flag]);
    const [member, key] = [new Universe().member(), signingKey()];
    await member.apply(replica, { oidc: { keys: [key.jwk] } });
    const answers = [await member.apply(replica, { addresses: ['x'.repeat(100_000)] })];
    await etcd.raiseCorruptAlarm();
    answers.push(await member.apply(replica, { oidc: { keys: [] } }), await member.delete(replica));

    expect(answers.map(({ status }) => status)).toEqual([413, 503, 503]);
    for (const { body } of answers) expect(body.message).toContain('nothing was written');
    const errors = (reason) => replica.metric('discovery_etcd_errors_total', `"${reason}"`);
    // If the write shared a batch with the replica's own first writes, it was refused again alone.
    expect(await errors('too_large')).toBeOneOf([1, 2]);
    expect(await errors('unavailable')).toBe(0);
    expect(await errors('corrupt')).toBeGreaterThanOrEqual(2);
    expect(replica.logs('audit').map(({ outcome }) => outcome)).toEqual(['stored']);
    expect(await member.universe.kids(replica)).toEqual([key.kid]);
  });

  test('a replica that has keys does not load again from an alarmed etcd', async ({ expect }) => {
    const etcd = await Etcd.start();
    const proxy = await Proxy.start(etcd.members[0].port);
    const replica = await Replica.start([`--etcd-endpoints=${proxy.url}`]);
    const [member, key] = [new Universe().member(), signingKey()];
    await member.apply(replica, { oidc: { keys: [key.jwk] } });
    proxy.block();
    await etcd.ctl(['del', '--prefix', '/discovery/v1/']);
    await etcd.ctl(['put', 'other', 'x']);
    await etcd.compact();
    await etcd.raiseCorruptAlarm();
    proxy.blocked = false;
    await expect
      .poll(() => replica.metric('discovery_etcd_errors_total', '"get",reason="corrupt"'))
      .toBeGreaterThan(1);
    expect(await member.universe.kids(replica)).toEqual([key.kid]);
    await etcd.ctl(['alarm', 'disarm']);
    await expect.poll(() => replica.metric('discovery_endpoints')).toBe(0);
  });

  test('a role that cannot write shows in the metrics before any member writes', async ({
    expect,
  }) => {
    const etcd = await Etcd.start({ args: ['--bcrypt-cost=4'] });
    await etcd.addUsers('s3cret', 'read');
    await etcd.ctl(['auth', 'enable']);
    const replica = await Replica.start(
      [etcd.flag, '--etcd-user=service', `--etcd-password-file=${tempFile('password', 's3cret')}`],
      { ready: false },
    );
    await expect
      .poll(() => replica.metric('discovery_etcd_errors_total', '"denied"'))
      .toBeGreaterThan(0);
    expect((await new Universe().member().apply(replica)).status).toBe(503);
    expect(await replica.metric('discovery_etcd_errors_total', '"unavailable"')).toBe(0);
  });

  test('a compaction that fails is counted', async ({ expect }) => {
    const etcd = await Etcd.start();
    const replica = await Replica.start([etcd.flag, '--compaction-interval=1s']);
    await etcd.raiseCorruptAlarm();
    await expect
      .poll(() => replica.metric('discovery_compaction_failures_total'))
      .toBeGreaterThan(0);
  });
});
