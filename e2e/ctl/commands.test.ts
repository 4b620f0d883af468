import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadKubeconfig } from 'universe-discovery';
import { beforeAll, describe, expect, test } from 'vitest';
import { ext, HOUR, newCa, newLeaf } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { request } from '../support/http.js';
import { kubectlWith } from '../support/kubectl.js';
import { CTL, run, tempDir, tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { signToken, verifyToken } from '../support/verifier.js';
import { serve } from '../support/web.js';
import { attempt, authority, ctl, publicPem, serverCaFile, start } from './support.js';

let a, b;
beforeAll(async () => {
  const etcd = await Etcd.start();
  [a, b] = await Promise.all([Replica.start([etcd.flag]), Replica.start([etcd.flag])]);
});

test('init, issue and publish lead to a verified token, and a rotation fails no valid token', async () => {
  const folder = tempDir();
  const id = (await ctl(['init', join(folder, 'ca')])).trim();
  const kubeconfig = tempFile(
    'kubeconfig',
    await ctl([
      'issue',
      'cluster-a',
      '--ca-dir',
      join(folder, 'ca'),
      '--server',
      a.url,
      '--server-ca',
      serverCaFile(),
    ]),
  );
  const [old, next] = [signingKey('rsa'), signingKey('rsa')];
  const source = join(folder, 'sa.pub');
  const setSource = (text) => {
    writeFileSync(`${source}.new`, text);
    renameSync(`${source}.new`, source);
  };
  setSource(publicPem(old));
  expect(await ctl(['publish', '--kubeconfig', kubeconfig, source])).toContain(
    `--service-account-issuer=${a.url}/${id}/\n`,
  );

  const issuers = [a, b].map(({ url }) => `${url}/${id}/`);
  const published = async (...keys) => {
    const kids = async (replica) =>
      (await request(replica, `/${id}/openid/v1/jwks`)).body.keys?.map(({ kid }) => kid);
    for (const replica of [a, b])
      await expect.poll(() => kids(replica)).toEqual(keys.map(({ kid }) => kid).sort());
  };
  await published(old);

  let [valid, rounds] = [[old], 0];
  const failures = [];
  const verifying = (async () => {
    for (; valid.length > 0; rounds++) {
      for (const key of valid)
        for (const issuer of issuers)
          await verifyToken(signToken(key, issuer), issuer).catch((error) => failures.push(error));
    }
  })();
  const accept = async (...keys) => {
    valid = keys;
    const from = rounds;
    await expect.poll(() => rounds).toBeGreaterThan(from + 3);
  };

  const publisher = start([
    'publish',
    '--kubeconfig',
    kubeconfig,
    '--every',
    '100ms',
    '--ttl',
    '1m',
    '--withdraw-after',
    '200ms',
    source,
  ]);
  setSource(publicPem(old, next));
  await published(old, next);
  await accept(old, next);
  for (const [damage, cause] of [
    [() => setSource(''), 'it is empty'],
    [() => setSource(publicPem(old, next).slice(0, -100)), 'cut short'],
    [() => rmSync(source), 'no such file'],
  ]) {
    damage();
    await expect.poll(() => publisher.stderr.split(cause).length).toBeGreaterThan(2);
  }
  await accept(next);
  setSource(publicPem(next));
  await published(next);
  await accept(next);
  valid = [];
  await verifying;

  expect(failures).toEqual([]);
  await expect(verifyToken(signToken(old, issuers[0]), issuers[0])).rejects.toThrow(
    'no key has the kid',
  );
  expect((await publisher.kill('SIGTERM')).code).toBe(0);
});

test('init keeps the key private and never overwrites; id agrees with it', async () => {
  const folder = join(tempDir(), 'new', 'ca');
  const { universe, key } = JSON.parse(await ctl(['init', folder, '-o', 'json']));
  const before = readFileSync(key);
  expect(statSync(key).mode & 0o777).toBe(0o600);
  expect(await ctl(['id', join(folder, 'ca.crt')])).toBe(`${universe}\n`);
  rmSync(join(folder, 'ca.crt'));
  expect(await attempt(['init', folder])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('already exists'),
  });
  expect(readFileSync(key)).toEqual(before);

  const ca = newCa();
  expect(await ctl(['id', tempFile('bundle', newLeaf(ca).pem + ca.pem)])).toBe(`${ca.id}\n`);
  expect((await attempt(['id', tempFile('leaf', newLeaf(ca).pem)])).stderr).toContain('not a CA');
});

describe('issue', () => {
  test('--out replaces a file with one that only its owner reads, and --group names groups', async () => {
    const [{ flags }, out] = [authority(a), tempFile('kubeconfig', 'old')];
    const groups = ['--group', 'control-plane', '--group', 'b, CN=c'];
    expect(await attempt(['issue', 'x', ...flags, '--out', out, ...groups])).toEqual({
      code: 0,
      stdout: '',
      stderr: '',
    });
    expect([statSync(out).mode & 0o777, readdirSync(join(out, '..'))]).toEqual([
      0o600,
      ['kubeconfig'],
    ]);
    const { subject } = new X509Certificate(loadKubeconfig(out).certificate).toLegacyObject();
    expect(subject).toEqual({ O: ['control-plane', 'b, CN=c'], CN: 'x' });

    const redirected = await run(
      'sh',
      ['-c', 'umask 022; "$@" > kubeconfig', 'sh', CTL, 'issue', 'x', ...flags],
      { cwd: tempDir() },
    );
    expect(redirected).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('write it with --out'),
    });
  });

  test.each([
    ['its name', 'kubernetes', 'notes'],
    ['the files beside it', 'my CA', 'sa.key'],
  ])("knows a cluster's own CA by %s", async (_how, cn, beside) => {
    const { folder, flags } = authority(a, new Universe(newCa({ cn })));
    writeFileSync(join(folder, beside), '');
    expect(await attempt(['issue', 'x', ...flags])).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('every kubelet is a member'),
    });
  });

  test('takes a CA in base64, and refuses a file with the keys of two', async () => {
    const { universe, folder, flags } = authority(a);
    writeFileSync(join(folder, 'ca.crt'), btoa(universe.ca.pem));
    writeFileSync(join(folder, 'ca.key'), btoa(universe.ca.keyPem));
    expect(await ctl(['issue', 'x', ...flags])).toContain(universe.id);
    writeFileSync(join(folder, 'ca.key'), universe.ca.keyPem + newCa().keyPem);
    expect((await attempt(['issue', 'x', ...flags])).stderr).toContain('several private keys');
  });

  test.each([
    ['rsa', 'system:node:a', 'pkcs1'],
    ['p384', '#0c, "x"+\\y', 'sec1'],
    ['ed25519', '10.0.0.7', 'pkcs8'],
  ])('works with an existing %s CA, for the name %s', async (keys, name, type) => {
    const { universe, folder, flags } = authority(
      a,
      new Universe(newCa({ cn: 'kubernetes', keys })),
    );
    writeFileSync(
      join(folder, 'ca.key'),
      universe.ca.keys.privateKey.export({ type, format: 'pem' }),
    );
    writeFileSync(join(folder, 'ca.crt'), newCa({ cn: 'kubernetes' }).pem + universe.ca.pem);
    const kubeconfig = tempFile('kubeconfig', await ctl(['issue', name, ...flags]));
    const { userInfo } = JSON.parse(await kubectlWith(kubeconfig)('auth whoami -o json')).status;
    expect([userInfo.username, userInfo.extra.universe]).toEqual([name, [universe.id]]);
    expect(
      JSON.parse(
        await ctl(['publish', '--kubeconfig', kubeconfig, '-o', 'json', '-'], {
          input: publicPem(signingKey()),
        }),
      ).name,
    ).toBe(name);
  });

  test.each([
    ['is not a CA', { extensions: [ext.notCa] }],
    ['expired', { notBefore: Date.now() - 2 * HOUR, notAfter: Date.now() - HOUR }],
  ])('refuses a certificate that %s', async (cause, settings) => {
    const result = await attempt([
      'issue',
      'x',
      ...authority(a, new Universe(newCa(settings))).flags,
    ]);
    expect(result).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining(cause) });
  });
});

describe('publish', () => {
  test('takes a URL and a cluster, and sends only the public half of a private key', async () => {
    const [own, remote, ofCluster] = [signingKey(), signingKey(), signingKey()];
    const web = await serve(({ url, headers }, response) => {
      if (url === '/keys') return { keys: [remote.jwk] };
      if (url === '/openid/v1/jwks' && headers.authorization === 'Bearer secret')
        return { keys: [{ ...ofCluster.jwk, kid: 'external' }] };
      response.writeHead(403).end();
    });
    const cluster = {
      clusters: [
        { name: 'c', cluster: { server: web.url, 'certificate-authority': serverCaFile() } },
      ],
      users: [{ name: 'u', user: { token: 'secret' } }],
      contexts: [{ name: 'x', context: { cluster: 'c', user: 'u' } }],
    };
    const member = new Universe().member();
    const sources = [
      tempFile('key', JSON.stringify(own.privateKey.export({ format: 'jwk' }))),
      `${web.url}/keys`,
      '--source-ca',
      serverCaFile(),
    ];
    const flags = [
      '--address',
      'a',
      '--address',
      'b',
      '--namespace',
      'ns',
      '--ttl',
      '1h',
      '--from-cluster',
    ];
    await ctl(['publish', '--kubeconfig', member.kubeconfig(a), ...sources, ...flags], {
      env: { KUBECONFIG: tempFile('admin', JSON.stringify(cluster)) },
    });
    expect((await member.get(a, { namespace: 'ns' })).body.spec).toMatchObject({
      addresses: ['a', 'b'],
      ttlSeconds: 3600,
    });
    expect(await member.universe.kids(a)).toEqual([own.kid, remote.kid, 'external'].sort());
  });

  test('a failing source changes nothing once, and keeps the heartbeat going with --every', async () => {
    const [member, key] = [new Universe().member(), signingKey()];
    const publish = ['publish', '--kubeconfig', member.kubeconfig(a)];
    await ctl([...publish, tempFile('good', publicPem(key))]);
    const version = async () => Number((await member.get(a)).body.metadata.resourceVersion);
    const before = await version();

    const empty = tempFile('empty', '{"keys":[]}');
    expect(
      await attempt([...publish, tempFile('other', publicPem(signingKey())), empty]),
    ).toMatchObject({ code: 1, stderr: expect.stringContaining('no signing key') });
    expect(await version()).toBe(before);
    const publisher = start([...publish, '--every', '100ms', empty]);
    await expect.poll(version).toBeGreaterThan(before + 1);
    await publisher.kill();
    expect(await member.universe.kids(a)).toEqual([key.kid]);
  });
});

test('peers lists the members, and --watch follows them through a restart', async () => {
  const universe = new Universe();
  const [one, two] = [universe.member('one'), universe.member('two\u001b[2J')];
  await one.apply(a, { addresses: ['10.0.0.1', '10.0.0.2'] });
  await two.apply(a, {}, { namespace: 'other' });
  const peers = ['peers', '--kubeconfig', one.kubeconfig(b)];
  expect(await ctl(peers)).toMatch(
    /default +one +10.0.0.1,10.0.0.2 +0 .*\nother +two\\u001b\[2J +<none>/,
  );
  expect(JSON.parse(await ctl([...peers, '-n', 'other', '-o', 'json']))).toMatchObject([
    { name: two.name, addresses: [] },
  ]);

  const watching = start([...peers, '--watch', '-o', 'json']);
  const events = () =>
    watching.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .map(({ type, namespace }) => `${type} ${namespace}`);
  await expect.poll(events).toEqual(['ADDED default', 'ADDED other']);
  await b.process.kill();
  await two.delete(a, { namespace: 'other' });
  await one.apply(a, { addresses: ['10.0.0.3'] });
  await b.up();
  await expect.poll(() => events().length).toBe(4);
  await one.apply(a, {}, { namespace: 'late' });
  await expect
    .poll(() => events().slice(2))
    .toEqual(['DELETED other', 'MODIFIED default', 'ADDED late']);
  expect((await watching.kill('SIGINT')).code).toBe(0);
});

test('prune shows what would go, and acts only with --yes', async () => {
  const { universe, flags } = authority(a);
  const [shared, lost] = [signingKey(), signingKey()];
  const [dead, alive] = [universe.member('dead'), universe.member('alive')];
  await dead.apply(
    a,
    { oidc: { keys: [shared.jwk, { ...lost.jwk, kid: 'serial' }] } },
    { manager: 'nodeup-register' },
  );
  await alive.apply(a, { oidc: { keys: [shared.jwk] } });
  const prune = async (...more) =>
    JSON.parse(await ctl(['prune', ...flags, '-o', 'json', ...more]));
  const names = async () => (await alive.list(a)).body.items.map(({ metadata }) => metadata.name);

  expect(await ctl(['prune', ...flags, '--name', 'dead'])).toMatch(
    /would be deleted.*dead.*no longer be published.*serial.*--yes/s,
  );
  expect((await prune('--older-than', '1h', '--yes')).objects).toEqual([]);
  expect((await prune('--older-than', '1ms')).objects).toHaveLength(2);
  expect(
    (await attempt(['prune', ...flags, '--name', 'dead', '--name', 'typo', '--yes'])).code,
  ).toBe(1);
  expect(await names()).toEqual(['alive', 'dead']);

  expect(await prune('--name', 'dead', '--yes')).toMatchObject({
    objects: [{ name: 'dead', outcome: 'deleted' }],
    keys: ['serial', lost.kid].sort(),
  });
  expect([await names(), await universe.kids(a)]).toEqual([['alive'], [shared.kid]]);
  expect((await prune('--all', '--yes')).keys).toEqual([shared.kid]);
  expect((await universe.jwks(a)).status).toBe(404);
});

test.each([
  ['issue a/b --ca-dir d --server https://s', "may not contain '/'"],
  ['issue a --ca-dir d --server http://s', 'must be an https URL'],
  ['publish --kubeconfig k', 'name a source'],
  ['publish --kubeconfig k f --from-cluster=', 'empty file name'],
  ['publish --kubeconfig k http://s/keys', 'not an https URL'],
  ['publish --kubeconfig k f --every 1m --ttl 30s', '--ttl must be longer'],
  ['publish --kubeconfig k f --every soon', 'such as 30s'],
  ['prune --ca-dir d --server https://s', 'choose members'],
  ['prune --ca-dir d --server https://s --all --name x', 'cannot be used with'],
])('%s is a usage error', async (line, cause) => {
  expect(await attempt(line.split(' '))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(cause),
  });
});
