import { beforeAll, beforeEach, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

const KOPS = { manager: 'nodeup-register' };
const keys = (...list) => ({ oidc: { keys: list } });

let etcd, a, b, universe, member;
beforeAll(async () => {
  etcd = await Etcd.start();
  [a, b] = await Promise.all([
    Replica.start([etcd.flag]),
    Replica.start([
      etcd.flag,
      '--public-url=https://oidc.example.com/',
      '--public-max-age=1m',
      '--public-stale-if-error=1h',
      '--retired-key-grace=2s',
    ]),
  ]);
});
beforeEach(() => {
  universe = new Universe();
  member = universe.member();
});

test('an answer is 200 only when there is something to say', async () => {
  const statuses = async () => [
    (await universe.configuration(a)).status,
    (await universe.jwks(a)).status,
  ];
  expect(await statuses()).toEqual([404, 404]);
  expect((await universe.jwks(a)).headers['cache-control']).toBe('no-store');
  await member.apply(a, { addresses: ['a'] });
  expect([...(await statuses()), (await universe.jwks(a)).text]).toEqual([404, 200, '{"keys":[]}']);
  await member.apply(a, { oidc: {} });
  expect(await statuses()).toEqual([200, 200]);
  await member.delete(a);
  expect(await statuses()).toEqual([404, 404]);
});

test('the discovery document names the issuer by Host or --public-url, never by a forwarding header', async () => {
  await member.apply(b, {
    oidc: { issuerURL: 'https://ignored.example', keys: [signingKey('p384').jwk] },
  });
  await member.get(a);
  const headers = {
    host: 'discovery.example.com:8443',
    'x-forwarded-host': 'evil.example',
    forwarded: 'host=evil.example',
  };
  const issuer = `https://discovery.example.com:8443/${universe.id}/`;
  expect((await universe.configuration(a, { headers })).body).toEqual({
    issuer,
    jwks_uri: `${issuer}openid/v1/jwks`,
    authorization_endpoint: 'urn:kubernetes:programmatic_authorization',
    response_types_supported: ['id_token'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['RS256', 'ES384'],
    claims_supported: ['sub', 'iss', 'aud', 'exp', 'iat'],
  });
  expect((await universe.configuration(a)).body.issuer).toBe(`${a.url}/${universe.id}/`);
  expect((await universe.configuration(b, { headers })).body.issuer).toBe(
    `https://oidc.example.com/${universe.id}/`,
  );
  for (const host of ['a/b', 'a"b', 'user@host', 'a b', 'x'.repeat(300)]) {
    expect((await universe.configuration(a, { headers: { host } })).status, host).toBe(400);
  }
});

test('headers, HEAD and If-None-Match', async () => {
  await member.apply(a, keys({ ...signingKey().jwk, kid: 'clé' }));
  await member.get(b);
  const { headers, text, body } = await universe.jwks(a, { headers: { accept: 'text/html' } });
  expect(body.keys[0].kid).toBe('clé');
  expect(headers).toMatchObject({
    'content-type': 'application/json',
    'content-length': String(Buffer.byteLength(text)),
    'cache-control': 'public, max-age=300, stale-if-error=86400',
    'access-control-allow-origin': '*',
  });
  expect(await universe.jwks(b, { method: 'HEAD' })).toMatchObject({
    status: 200,
    text: '',
    headers: { etag: headers.etag, 'cache-control': 'public, max-age=60, stale-if-error=3600' },
  });
  const conditional = async (tag) =>
    (await universe.jwks(a, { headers: { 'if-none-match': tag } })).status;
  expect([
    await conditional(headers.etag),
    await conditional(`"x", W/${headers.etag}`),
    await conditional('"x"'),
  ]).toEqual([304, 304, 200]);
  await member.apply(a, keys(signingKey().jwk));
  expect(await conditional(headers.etag)).toBe(200);
  expect((await universe.jwks(a, { method: 'POST' })).status).toBe(405);
  expect((await universe.jwks(a, { method: 'OPTIONS' })).status).toBe(204);
});

test('a key is published in canonical form with only its public members, and stored as sent', async () => {
  const { jwk, kid } = signingKey('rsa');
  const padded = Buffer.concat([Buffer.from([0]), Buffer.from(jwk.n, 'base64url')]).toString(
    'base64',
  );
  const sent = {
    ...jwk,
    n: padded,
    crv: 'stray',
    x5c: ['abc'],
    x5t: 'abc',
    key_ops: ['verify'],
    ext: true,
  };
  const answer = await member.apply(a, keys(sent), { query: '&fieldValidation=Strict' });
  expect([answer.body.spec.oidc.keys, answer.headers.warning]).toEqual([[sent], undefined]);
  expect((await universe.jwks(a)).body.keys).toEqual([{ ...jwk, use: 'sig', alg: 'RS256', kid }]);
});

test('an unusable key is published only while no key is usable', async () => {
  await member.apply(a, keys({ kid: 'placeholder', kty: 'RSA', n: 'old', e: 'AQAB' }));
  const [other, key] = [universe.member('other'), signingKey()];
  await other.apply(a, keys(key.jwk));
  await member.apply(a, keys({ kid: 'placeholder', n: 'old' }, { kid: key.kid, n: 'shadow' }));
  expect((await universe.jwks(a)).body.keys).toMatchObject([{ kid: key.kid, kty: 'EC' }]);
  await other.delete(a);
  expect(await universe.kids(a)).toContain('placeholder');
});

test('heartbeats change neither bytes nor ETag', async () => {
  const members = ['c', 'a', 'b'].map((name) => [universe.member(name), keys(signingKey().jwk)]);
  for (const [each, spec] of members) await each.apply(a, spec);
  const before = await universe.jwks(a);
  for (const [each, spec] of members.toReversed()) await each.apply(b, spec);
  const after = await universe.jwks(b);
  expect([after.text, after.headers.etag]).toEqual([before.text, before.headers.etag]);
});

test('the 100th key is published, and the 101st refused by name', async () => {
  const fresh = (count) => keys(...Array.from({ length: count }, () => signingKey().jwk));
  await member.apply(a, fresh(50));
  const full = fresh(50);
  expect((await member.apply(a, full, { namespace: 'two' })).status).toBe(201);
  const refused = await member.apply(b, fresh(1), { namespace: 'three', query: '&dryRun=All' });
  expect([refused.status, refused.body.message]).toEqual([
    403,
    expect.stringContaining('would publish 101; the limit is 100'),
  ]);
  expect((await member.apply(a, full, { namespace: 'three' })).status).toBe(201);
  expect((await member.apply(a, fresh(50))).status).toBe(200);
  expect(await universe.kids(a)).toHaveLength(100);
});

test('only kOps gets a second kid, and keeps it through a label', async () => {
  const [theirs, ours] = [signingKey(), signingKey()];
  await member.apply(a, keys({ ...theirs.jwk, kid: '1' }), KOPS);
  await member.patch(a, { metadata: { labels: { a: 'b' } } });
  await universe.member('other').apply(a, keys({ ...ours.jwk, kid: '2' }));
  expect(await universe.kids(a)).toEqual(['1', '2', theirs.kid].sort());
});

test("a replaced kOps node's keys retire after the grace period, and a reboot does not bring them back", async () => {
  const [old, next, elsewhere] = [signingKey(), signingKey(), signingKey()];
  await member.apply(b, keys(elsewhere.jwk), { ...KOPS, namespace: 'other-cluster' });
  await member.apply(b, keys(old.jwk), KOPS);
  const successor = universe.member('successor');
  await successor.apply(b, keys(next.jwk), KOPS);

  const remaining = [next.kid, elsewhere.kid].sort();
  await expect.poll(() => universe.kids(b)).toEqual(remaining);
  expect(await universe.kids(a)).toContain(old.kid);
  await successor.apply(b, keys(next.jwk), KOPS);
  expect(await universe.kids(b)).toEqual(remaining);
  expect((await member.get(b)).body.spec.oidc.keys).toEqual([old.jwk]);
});

test('a stored key from before the limits on its members stays published, unless it is private', async () => {
  const [key, secret] = [
    signingKey(),
    signingKey('rsa').privateKey.export({ type: 'pkcs8', format: 'der' }),
  ];
  await member.apply(
    a,
    keys({ ...key.jwk, kid: 'LONG' }, { ...signingKey('rsa').jwk, kid: 'private' }),
  );
  const [{ key: place, value }] = await etcd.contents(`/discovery/v1/${universe.id}`);
  const record = JSON.parse(value.replace('LONG', 'x'.repeat(100_000)));
  record.object.spec.oidc.keys[1].n = secret.toString('base64url');
  await etcd.ctl(['put', place], JSON.stringify(record));
  await expect.poll(() => universe.kids(a)).toEqual(['x'.repeat(100_000)]);
  expect((await member.get(a)).status).toBe(200);
});

test('an unreadable record is logged and counted, and stops only the public documents', async () => {
  const key = signingKey();
  await member.apply(a, keys(key.jwk));
  const prefix = `/discovery/v1/${universe.id}/default`;
  const [{ value: good }] = await etcd.contents(prefix);
  const bad = {
    text: 'not JSON',
    shape: good.replace('"keys":[{"', '"keys":[7,{"'),
    moved: good,
    newer: '{"version":2}',
  };
  for (const [name, value] of Object.entries(bad))
    await etcd.ctl(['put', `${prefix}/${name}`, value]);
  await expect.poll(() => a.metric('discovery_unreadable_records')).toBe(4);
  expect(a.logs('unreadable record')[0]).toMatchObject({
    level: 'error',
    key: `v1/${universe.id}/default/text`,
  });

  // They may hold keys, so verifiers must keep the ones that they have.
  expect([(await universe.jwks(a)).status, (await member.list(a)).body.items.length]).toEqual([
    503, 1,
  ]);
  expect((await universe.member('text').apply(a)).status).toBe(201);
  expect((await universe.member('newer').apply(a)).body.message).toContain('newer release');
  for (const name of ['newer', 'shape', 'moved'])
    expect((await universe.member(name).delete(a)).status).toBe(200);
  expect([await a.metric('discovery_unreadable_records'), await universe.kids(a)]).toEqual([
    0,
    [key.kid],
  ]);
});

test('a record that turns unreadable keeps its keys and what it retired, or else is an error', async () => {
  const [old, next] = [signingKey(), signingKey()];
  await member.apply(b, keys(old.jwk), KOPS);
  await universe.member('successor').apply(b, keys(next.jwk), KOPS);
  await expect.poll(() => universe.kids(b)).toEqual([next.kid]);
  const [{ key, value }] = await etcd.contents(`/discovery/v1/${universe.id}/default/successor`);
  for (const unreadable of [value.replace('"version":1', '"version":2'), 'damaged']) {
    await etcd.ctl(['put', key, unreadable]);
    await member.patch(b, {});
    expect([await b.metric('discovery_unreadable_records'), await universe.kids(b)]).toEqual([
      1,
      [next.kid],
    ]);
  }
  await b.process.kill();
  await b.up();
  expect([(await universe.jwks(b)).status, (await universe.configuration(b)).status]).toEqual([
    503, 503,
  ]);
});
