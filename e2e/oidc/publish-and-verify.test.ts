import { beforeAll, describe, expect, test } from 'vitest';
import { ext, HOUR, newCa } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { request } from '../support/http.js';
import { kubectlWith } from '../support/kubectl.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { signToken, verifyToken } from '../support/verifier.js';

let etcd, a, b;
beforeAll(async () => {
  etcd = await Etcd.start();
  [a, b] = await Promise.all([Replica.start([etcd.flag]), Replica.start([etcd.flag])]);
});

test('kubectl applies through one replica and lists through the other; a second universe sees nothing', async () => {
  const member = new Universe().member('node-1');
  const input = JSON.stringify(
    member.manifest({ addresses: ['10.0.0.1'], oidc: { keys: [signingKey().jwk] } }),
  );
  expect(await kubectlWith(member.kubeconfig(a))('apply --server-side -f -', { input })).toContain(
    'serverside-applied',
  );
  expect(await kubectlWith(member.kubeconfig(b))('get discoveryendpoints')).toMatch(
    /node-1 +10\.0\.0\.1 +1 /,
  );

  const stranger = new Universe().member('node-1');
  expect(
    JSON.parse(await kubectlWith(stranger.kubeconfig(b))('get discoveryendpoints -A -o json'))
      .items,
  ).toEqual([]);
  expect((await stranger.get(b)).status).toBe(404);
  expect((await stranger.universe.jwks(b)).status).toBe(404);
  const trespass = await kubectlWith(stranger.kubeconfig(b, member.universe.id)).attempt(
    'get discoveryendpoints',
  );
  expect(trespass.code).toBe(1);
  expect(trespass.stderr).toContain(`this chain proves membership of ${stranger.universe.id}`);
});

test('a kOps node registers, and a token with the derived kid verifies through discovery', async () => {
  const notBefore = Date.now() - 48 * HOUR;
  const universe = new Universe(newCa({ cn: 'discovery-ca', keys: 'rsa', notBefore }));
  const extensions = [
    ext.digitalSignature,
    ext.usage('clientAuth'),
    ext.notCa,
    ext.names('i-0abc'),
  ];
  const node = universe.member('i-0abc', { keys: 'rsa', notBefore, extensions });
  const key = signingKey('rsa');
  const serial = '7582912406172836451928374650';
  const namespace = `${'a-long-cluster-name-'.repeat(4)}k8s-local`;

  const registered = await node.apply(
    a,
    { oidc: { keys: [{ ...key.jwk, use: 'sig', alg: 'RS256', kid: serial }] } },
    {
      manager: 'nodeup-register',
      namespace,
      metadata: { namespace, creationTimestamp: null },
      query: '&force=false',
    },
  );
  expect([registered.status, registered.headers.warning]).toEqual([201, undefined]);

  await expect.poll(() => universe.kids(b)).toEqual([serial, key.kid].sort());
  const issuer = `${b.url}/${universe.id}/`;
  expect(await verifyToken(signToken(key, issuer), issuer)).toMatchObject({ iss: issuer });
  const forged = signToken({ ...signingKey('rsa'), kid: key.kid }, issuer);
  await expect(verifyToken(forged, issuer)).rejects.toThrow('invalid signature');
  expect((await request(b, `/${universe.id}//openid/v1/jwks`)).body.keys).toHaveLength(2);
});

describe('as on the kOps server', () => {
  test('placeholder keys are served, and the latest write of a kid wins', async () => {
    const universe = new Universe();
    const first = await universe.member('one').create(a, {
      oidc: {
        keys: [
          { kid: '1', n: 'old' },
          { kid: '2', n: 'two' },
        ],
      },
    });
    expect(first.status).toBe(201);
    expect(first.headers.warning).toContain('spec.oidc.keys[0] is not a usable key: it has no kty');
    await universe.member('two').create(b, { oidc: { keys: [{ kid: '1', n: 'new' }] } });
    expect((await universe.jwks(b)).body).toEqual({
      keys: [
        { kid: '1', n: 'new' },
        { kid: '2', n: 'two' },
      ],
    });
  });

  test.each([
    'clientA',
    'ip-10-0-1-2.ec2.internal',
    '10.0.0.7',
    'system:node:a',
    'nœud 1',
    'x'.repeat(253),
  ])('the name %.30s works', async (name) => {
    const member = new Universe().member(name);
    expect((await member.create(a)).status).toBe(201);
    expect((await member.get(b)).body.metadata.name).toBe(name);
  });

  test('create, change the answer, and apply it under another manager', async () => {
    const member = new Universe().member('clientA');
    const { body } = await member.create(a, { addresses: ['1.2.3.4'] });
    body.spec.addresses = ['5.6.7.8'];
    const applied = await member.apply(b, {}, { manager: 'another', body });
    expect([applied.status, applied.body.spec.addresses]).toEqual([200, ['5.6.7.8']]);
    expect(applied.body.metadata.uid).toBe(body.metadata.uid);
    // Its resourceVersion is still a precondition, and is now stale.
    expect((await member.apply(b, {}, { manager: 'another', body })).status).toBe(409);
  });
});

test('the JWKS is byte for byte the same after SIGKILL of both replicas and etcd', async () => {
  const universe = new Universe();
  for (const [name, type] of [
    ['b', 'rsa'],
    ['a', 'ec'],
    ['c', 'ed25519'],
  ]) {
    expect(
      (await universe.member(name).apply(a, { oidc: { keys: [signingKey(type).jwk] } })).status,
    ).toBe(201);
  }
  const before = await universe.jwks(a);
  expect(before.body.keys).toHaveLength(3);

  await Promise.all([a.process.kill(), b.process.kill(), etcd.kill()]);
  await etcd.up();
  await Promise.all([a.up(), b.up()]);
  for (const replica of [a, b]) {
    const after = await universe.jwks(replica);
    expect([after.text, after.headers.etag]).toEqual([before.text, before.headers.etag]);
  }
});
