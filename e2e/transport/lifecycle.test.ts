// Starting, reloading and stopping.
import { once } from 'node:events';
import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { HOUR, newServerCert } from '../support/certificates.js';
import {
  onCleanUp,
  output,
  Process,
  run,
  SERVER,
  tempDir,
  tempFile,
  TOOLS,
} from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { applyHead, rawConnection } from '../support/socket.js';
import { Universe } from '../support/universe.js';

const pair = newServerCert();
const [cert, key] = [tempFile('tls.crt', pair.pem), tempFile('tls.key', pair.keyPem)];
const tls = ['--tls-cert', cert, '--tls-key', key];

const occupied = createServer();
await once(occupied.listen(0, '127.0.0.1'), 'listening');
onCleanUp(() => occupied.close());
const taken = `127.0.0.1:${occupied.address().port}`;

describe.concurrent('a start that cannot work ends with one line', () => {
  const locked = pair.keys.privateKey.export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'secret',
  });
  test.for([
    ['--tls-cert and --tls-key are required', []],
    ["unknown option '--lisen' (Did you mean --listen?)", [...tls, '--lisen', ':1']],
    ['--listen is "8443": write host:port', [...tls, '--listen=8443']],
    ['choose from memory, etcd', [...tls, '--storage=gcs']],
    ['etcd storage needs --etcd-endpoints', [...tls, '--storage=etcd']],
    ['would ignore --etcd-endpoints', [...tls, '--storage=memory', '--etcd-endpoints=127.0.0.1:1']],
    ['file storage needs --data-dir', [...tls, '--storage=file']],
    ['name two stores', [...tls, '--data-dir=unused', '--etcd-endpoints=127.0.0.1:1']],
    ['--cache-dir keeps a copy of etcd', [...tls, '--cache-dir=unused']],
    ['cannot use --data-dir', [...tls, '--data-dir', cert]],
    ['unknown command "exprot"', ['exprot']],
    ['export needs a store', ['export']],
    ['Write the 64 hex digits', ['block', '../v1', '--data-dir=unused']],
    [
      'use https:// for all',
      [...tls, '--etcd-endpoints=http://127.0.0.1:1', '--etcd-cacert', cert],
    ],
    ['DISCOVERY_MAX_KEYS (--max-keys) is "many"', tls, { DISCOVERY_MAX_KEYS: 'many' }],
    ['(--allow-universe) is "": it may not be empty', tls, { DISCOVERY_ALLOW_UNIVERSE: '' }],
    ['it lists no universe', [...tls, '--allow-universe', tempFile('empty', '# nobody\n')]],
    ['--tls-key "/missing": no such file', [...tls, '--tls-key=/missing']],
    ['it holds no private key', [...tls, '--tls-key', cert]],
    ['the private key is encrypted', [...tls, '--tls-key', tempFile('locked', locked)]],
    ['does not match', [...tls, '--tls-key', tempFile('other', newServerCert().keyPem)]],
    ['(--listen): the port is in use', [...tls, '--listen', taken]],
    [
      '(--admin-listen): the port is in use',
      [...tls, '--listen=127.0.0.1:0', '--admin-listen', taken],
    ],
    ['--dev serves loopback only', ['--dev', '--listen=0.0.0.0:8443']],
  ])('%s', async ([cause, args, env], { expect }) => {
    const { code, stdout, stderr } = await run(process.execPath, [SERVER, ...args], { env });
    expect([code > 0, stdout]).toEqual([true, '']);
    expect(stderr).toMatch(/^discovery-server: [^\n]+\n$/);
    expect(stderr).toContain(cause);
  });
});

test("the kOps server's variables and flags work, and memory storage warns", async () => {
  const env = {
    TLS_CERT: cert,
    TLS_KEY: key,
    DISCOVERY_LOG_FORMAT: 'text',
    DISCOVERY_LISTEN: 'overridden',
  };
  const server = new Process(
    process.execPath,
    [SERVER, '-listen', '127.0.0.1:0', '-storage=memory'],
    { env },
  );
  await expect
    .poll(() => server.stderr)
    .toMatch(
      /INFO +listening address="127.0.0.1:\d+".*\n.*WARN +storage is memory, which keeps nothing/,
    );
  expect((await server.kill('SIGINT')).code).toBe(0);
});

test('--dev keeps its keys over a restart', async () => {
  const flags = [`--dev=${tempDir()}`, '--listen=127.0.0.1:0'];
  const server = new Process(process.execPath, [SERVER, ...flags]);
  await server.until('its commands', () => server.stdout.includes('/jwks'));
  const env = { PATH: `${TOOLS}:${process.env.PATH}`, HOME: tempDir() };
  await output('bash', ['-c', /kubectl .* apply .*/.exec(server.stdout)[0]], { env });
  await server.kill();

  const again = new Process(process.execPath, [SERVER, ...flags]);
  await again.until('its commands', () => again.stdout.includes('/jwks'));
  expect(await output('bash', ['-c', /curl .*jwks/.exec(again.stdout)[0]])).toContain(
    '"kty":"RSA"',
  );
});

test("the certificate follows Kubernetes' symlink swap, and a broken pair keeps the old one", async () => {
  const folder = tempDir();
  let version = 0;
  const mount = (certificate, keyPem) => {
    mkdirSync(join(folder, `..${++version}`));
    writeFileSync(join(folder, `..${version}/tls.crt`), certificate);
    writeFileSync(join(folder, `..${version}/tls.key`), keyPem);
    symlinkSync(`..${version}`, join(folder, '..new'));
    renameSync(join(folder, '..new'), join(folder, '..data'));
  };
  mount(pair.pem, pair.keyPem);
  for (const name of ['tls.crt', 'tls.key']) symlinkSync(`..data/${name}`, join(folder, name));
  const replica = await Replica.start([
    `--tls-cert=${folder}/tls.crt`,
    `--tls-key=${folder}/tls.key`,
  ]);
  const served = async () => (await rawConnection(replica)).socket.getPeerCertificate().subject.CN;

  const renewed = newServerCert({
    cn: 'renewed',
    notAfter: Math.floor(Date.now() / 1000) * 1000 + 48 * HOUR,
  });
  mount(renewed.pem, pair.keyPem);
  await expect.poll(() => replica.metric('discovery_certificate_reloads_total', 'failure')).toBe(1);
  expect(await served()).toBe('server');
  mount(renewed.pem, renewed.keyPem);
  await expect.poll(served).toBe('renewed');
  expect(await replica.metric('discovery_certificate_expiry_timestamp_seconds')).toBeGreaterThan(
    Date.now() / 1000 + 47 * 3600,
  );

  // The new context must refuse to resume sessions too.
  const member = new Universe().member();
  for (let i = 0; i < 2; i++)
    expect((await member.list(replica, '', { headers: { connection: 'close' } })).status).toBe(200);
});

test('SIGTERM fails readiness, finishes requests, ends watches cleanly and exits 0', async () => {
  const replica = await Replica.start(['--shutdown-delay=6s', '--body-timeout=1m']);
  const member = new Universe().member();
  const watch = await member.watch(replica, 'allowWatchBookmarks=true');
  const body = JSON.stringify(member.manifest());
  const { socket, closed } = await rawConnection(replica, member.chain);
  socket.write(applyHead(member, body.length));

  replica.process.signal('SIGTERM');
  await expect.poll(async () => (await replica.admin('/readyz')).status).toBe(503);
  expect((await member.list(replica)).headers.connection).toBe('close');
  expect([await watch.ended, watch.events.at(-1).type]).toEqual([true, 'BOOKMARK']);
  socket.write(body);
  expect(await closed).toMatch(/^HTTP\/1.1 201/);
  expect((await replica.process.exited).code).toBe(0);
});
