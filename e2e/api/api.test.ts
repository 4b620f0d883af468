// Writing and getting one object, over HTTP.
import { rootCertificates } from 'node:tls';
import { dump } from 'js-yaml';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { request } from '../support/http.js';
import { Replica } from '../support/replica.js';
import { API, APPLY, signingKey, TYPE, Universe } from '../support/universe.js';

let etcd, a, b, member;
beforeAll(async () => {
  etcd = await Etcd.start();
  [a, b] = await Promise.all([Replica.start([etcd.flag]), Replica.start([etcd.flag])]);
});
beforeEach(() => void (member = new Universe().member()));

const put = (body, query = '') =>
  member.request(b, `${member.path()}?${query}`, { method: 'PUT', body });
const failure = (code, message, more = {}) => ({
  status: code,
  body: {
    kind: 'Status',
    status: 'Failure',
    code,
    message: expect.stringContaining(message),
    ...more,
  },
});

test('the server sets identity, lastSeen and generation, and a repeated apply is a heartbeat', async () => {
  const forged = {
    uid: 'mine',
    generation: 9,
    creationTimestamp: '2001-01-01T00:00:00Z',
    managedFields: [{ manager: 'x' }],
  };
  const spec = { addresses: ['a'], lastSeen: '2001-01-01T00:00:00Z' };
  const first = (await member.apply(a, spec, { metadata: forged })).body;
  expect(first.metadata).toMatchObject({
    generation: 1,
    uid: expect.stringMatching(/^[\da-f-]{36}$/),
    creationTimestamp: first.spec.lastSeen,
  });
  expect(first.metadata.managedFields).toMatchObject([
    { manager: 'test', operation: 'Apply', fieldsV1: { 'f:spec': { 'f:addresses': {} } } },
  ]);
  const [stored] = await etcd.contents(`/discovery/v1/${member.universe.id}/default/node`);
  expect([String(stored.revision), JSON.parse(stored.value).version]).toEqual([
    first.metadata.resourceVersion,
    1,
  ]);

  await expect.poll(() => Date.now() - Date.parse(first.spec.lastSeen)).toBeGreaterThan(1000);
  expect((await member.apply(b, spec, { query: '&dryRun=All' })).body).toEqual(first);
  const second = (await member.apply(b, spec)).body;
  expect(second.spec.lastSeen > first.spec.lastSeen).toBe(true);
  expect({ ...second.metadata, resourceVersion: 0 }).toEqual({
    ...first.metadata,
    resourceVersion: 0,
  });
  expect((await member.apply(a, { addresses: ['b'] })).body.metadata.generation).toBe(2);
});

test('members read their whole universe, and write only their own name', async () => {
  await member.apply(a, { addresses: ['mine'] });
  const other = member.universe.member('other');
  expect((await other.request(b, member.path())).body.spec.addresses).toEqual(['mine']);
  const body = member.manifest({ addresses: ['stolen'] });
  for (const [method, path, headers] of [
    ['PATCH', `${member.path()}?fieldManager=x&force=true`, APPLY],
    ['PATCH', member.path(), { 'content-type': 'application/merge-patch+json' }],
    ['PUT', member.path()],
    ['DELETE', member.path()],
    ['POST', member.collection('new')],
  ]) {
    expect(await other.request(b, path, { method, headers, body })).toMatchObject(
      failure(403, 'member "other" may write only'),
    );
  }
  expect(await other.apply(b, {}, { body })).toMatchObject(
    failure(400, 'does not match the name on the URL'),
  );
  await other.apply(b);
  expect(await other.patch(b, { metadata: { name: 'node' } })).toMatchObject(
    failure(400, 'does not match the name'),
  );
  expect((await member.get(a)).body.spec.addresses).toEqual(['mine']);
});

test('no name or namespace reaches another key', async () => {
  await member.apply(a, {}, { namespace: 'ns' });
  for (const name of ['../x', 'ns/node', '..', 'a%2Fb', 'x'.repeat(254)]) {
    const odd = member.universe.member(name);
    expect((await odd.create(a)).status, name).toBe(422);
    expect((await odd.delete(a)).status, name).toBe(404);
  }
  for (const namespace of ['a%2Fb', '..', 'Upper', 'x'.repeat(254), '%00']) {
    expect(await member.apply(a, {}, { namespace })).toMatchObject(
      failure(422, 'metadata.namespace'),
    );
  }
  expect(await etcd.contents(`/discovery/v1/${member.universe.id}`)).toHaveLength(1);
});

test('update needs the current resourceVersion and uid', async () => {
  expect(await put(member.manifest({}, { resourceVersion: '1' }))).toMatchObject(
    failure(404, 'not found'),
  );
  const { body } = await member.create(a);
  const edited = (metadata) => ({
    ...body,
    metadata: { ...body.metadata, ...metadata },
    spec: { addresses: ['x'] },
  });
  expect(await member.create(b)).toMatchObject(
    failure(409, 'already exists', { reason: 'AlreadyExists' }),
  );
  expect(await put(edited({ resourceVersion: undefined }))).toMatchObject(
    failure(422, 'must be specified for an update'),
  );
  expect(await put(edited({ uid: 'other' }))).toMatchObject(failure(409, 'UID in precondition'));
  expect((await put(edited(), 'dryRun=All')).body.spec.addresses).toEqual(['x']);
  expect((await put(edited())).status).toBe(200);
  expect(await put(edited())).toMatchObject(
    failure(409, 'has been modified', { reason: 'Conflict' }),
  );
  expect(
    (await member.patch(a, { metadata: { resourceVersion: body.metadata.resourceVersion } }))
      .status,
  ).toBe(409);
});

test('delete honours preconditions and dry runs, and a new object has a new uid', async () => {
  const { uid, resourceVersion } = (await member.create(a)).body.metadata;
  expect((await member.delete(b, { body: { preconditions: { uid: 'other' } } })).status).toBe(409);
  expect(
    (await member.delete(b, { body: { preconditions: { resourceVersion: '1' } } })).status,
  ).toBe(409);
  expect((await member.delete(b, { query: 'dryRun=All' })).status).toBe(200);
  expect(
    (await member.delete(b, { body: { preconditions: { uid, resourceVersion } } })).body,
  ).toMatchObject({ status: 'Success', details: { uid } });
  expect((await member.delete(a)).status).toBe(404);
  expect((await member.create(a)).body.metadata.uid).not.toBe(uid);
});

test('an apply conflict has the shape that clients parse, and writes nothing', async () => {
  await member.apply(a, { addresses: ['a'], ttlSeconds: 600 }, { manager: 'one' });
  expect(
    await member.apply(b, { addresses: ['b'], ttlSeconds: 700 }, { manager: 'two' }),
  ).toMatchObject(
    failure(409, 'Apply failed with 2 conflicts', {
      reason: 'Conflict',
      details: {
        causes: ['.spec.addresses', '.spec.ttlSeconds'].map((field) => ({
          reason: 'FieldManagerConflict',
          message: 'conflict with "one"',
          field,
        })),
      },
    }),
  );
  expect((await member.get(a)).body.spec.addresses).toEqual(['a']);
});

test('an update is owned by the User-Agent, and may replace or clear the managers', async () => {
  const { body } = await member.create(
    a,
    { addresses: ['a'] },
    { headers: { 'user-agent': 'operator/v1 (linux)' } },
  );
  const [entry] = body.metadata.managedFields;
  expect(entry).toMatchObject({ manager: 'operator', operation: 'Update' });
  const managers = async (managedFields) =>
    (await member.patch(a, { metadata: { managedFields } })).body.metadata.managedFields?.map(
      ({ manager }) => manager,
    );
  expect(await managers([{ ...entry, manager: 'heir' }])).toEqual(['heir']);
  expect(await managers([{ ...entry, manager: 'bad', time: 'yesterday' }])).toEqual(['heir']);
  expect(await managers([])).toEqual(['heir']);
  expect(await managers([{}])).toBeUndefined();
});

test('fieldValidation decides what an unknown or repeated field causes', async () => {
  const body = JSON.stringify(member.manifest({ 'bögus\r\n': 1, addresses: ['a'] })).replace(
    '"addresses"',
    '"addresses":[],"addresses"',
  );
  const apply = (mode) => member.apply(a, {}, { body, query: `&fieldValidation=${mode}` });
  expect(await apply('Strict')).toMatchObject(
    failure(400, 'unknown field "spec.bögus\\r\\n", duplicate field "addresses"'),
  );
  const warned = await apply('');
  expect(warned.headers.warning).toBe(
    String.raw`299 - "unknown field \"spec.b\\u00f6gus\\r\\n\"", 299 - "duplicate field \"addresses\""`,
  );
  expect(Object.keys(warned.body.spec)).toEqual(['addresses', 'lastSeen']);
  expect((await apply('Ignore')).headers.warning).toBeUndefined();
  expect(
    (await member.patch(a, { spec: { bogus: 1 } }, { query: 'fieldValidation=Strict' })).status,
  ).toBe(422);
});

test('owner references are kept, and labels named like built-ins are only labels', async () => {
  const metadata = {
    ownerReferences: [{ apiVersion: 'v1', kind: 'Node', name: 'n', uid: 'u' }],
    labels: { constructor: 'a', toString: 'b' },
  };
  await member.apply(a, {}, { metadata });
  expect((await member.get(b)).body.metadata).toMatchObject(metadata);
  expect((await member.list(b, 'labelSelector=constructor=a,!valueOf')).body.items).toHaveLength(1);
});

describe('refusals name their cause', () => {
  const apply = (spec, settings) => () => member.apply(a, spec, settings);
  const raw = (body, headers = APPLY) => apply({}, { body, headers });
  test.each([
    [422, 'fieldManager: Required value', apply({}, { manager: '' })],
    [422, 'fieldManager: Invalid value', apply({}, { manager: 'a%0Ab' })],
    [422, 'force: Forbidden', () => member.patch(a, {}, { query: 'force=true' })],
    [422, 'dryRun: Unsupported', apply({}, { query: '&dryRun=true' })],
    [422, 'fieldValidation: Unsupported', apply({}, { query: '&fieldValidation=strict' })],
    [422, 'spec.addresses[1]: Invalid value: expected string', apply({ addresses: ['a', 1] })],
    [422, 'spec.ttlSeconds', apply({ ttlSeconds: 0 })],
    [422, 'spec.ttlSeconds', apply({ ttlSeconds: 1.5 })],
    [
      422,
      'metadata.labels: Invalid value: "a b"',
      apply({}, { metadata: { labels: { ok: 'a b' } } }),
    ],
    [
      422,
      'metadata.annotations: Invalid value: "a/b/c"',
      apply({}, { metadata: { annotations: { 'a/b/c': '' } } }),
    ],
    [422, '"__proto__"', apply({}, { metadata: { labels: JSON.parse('{"__proto__":"a"}') } })],
    [
      422,
      'labels.__proto__',
      apply({}, { metadata: { labels: JSON.parse('{"__proto__":{"a":1}}') } }),
    ],
    [
      422,
      'finalizers are not supported',
      apply({}, { metadata: { finalizers: ['example.com/x'] } }),
    ],
    [422, 'metadata.name: Required value', () => member.create(a, {}, { body: TYPE })],
    [400, 'does not match the namespace', apply({}, { metadata: { namespace: 'other' } })],
    [
      400,
      'resourceVersion should not be set',
      () => member.create(a, {}, { metadata: { resourceVersion: '5' } }),
    ],
    [409, 'no longer exists', apply({}, { metadata: { resourceVersion: '5' } })],
    [422, '"Pod": must be DiscoveryEndpoint', raw({ ...TYPE, kind: 'Pod' })],
    [400, 'the body is empty', raw('')],
    [400, 'must be one DiscoveryEndpoint', raw('[]')],
    [400, 'not valid YAML at line 2', raw('a: 1\na: 2')],
    [400, '2 YAML documents', raw('a: 1\n---\nb: 2')],
    [400, 'not UTF-8', raw(Buffer.from('note: caf\xe9', 'latin1'))],
    [400, 'not valid JSON at position', () => member.create(a, {}, { body: '{"a":1,}' })],
    [
      415,
      'application/apply-patch+yaml',
      raw('{}', { 'content-type': 'application/strategic-merge-patch+json' }),
    ],
    [415, 'Content-Encoding', raw('{}', { ...APPLY, 'content-encoding': 'gzip' })],
    [
      406,
      'application/json',
      () => member.list(a, '', { headers: { accept: 'application/vnd.kubernetes.protobuf' } }),
    ],
    [405, 'use GET, POST', () => member.request(a, member.collection(), { method: 'DELETE' })],
    [404, 'not found', () => member.patch(a, {})],
    [404, 'could not find the requested resource', () => member.request(a, `${API}/pods`)],
    [400, 'percent-escape', () => member.request(a, `${member.collection()}/%zz`)],
    [404, 'starts with a universe ID', () => request(a, '/metrics')],
    [404, 'starts with a universe ID', () => request(a, '/readyz')],
  ])('%i %s', async (code, message, send) => {
    expect(await send()).toMatchObject(failure(code, message));
    expect((await member.get(b)).status).toBe(404);
  });
});

test('repeated slashes count as one', async () => {
  await member.apply(a);
  expect((await member.request(a, member.path().replaceAll('/', '//'))).status).toBe(200);
});

test.each([
  ['UTF-8 with a mark', (text) => Buffer.from(`\uFEFF${text}`)],
  [
    'UTF-16 from PowerShell',
    (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  ],
  ['big-endian UTF-16 without a mark', (text) => Buffer.from(text, 'utf16le').swap16()],
])('a body in %s is the same object', async (_name, encode) => {
  const manifest = member.manifest({ addresses: ['2026-01-01', 'é'] });
  for (const text of [
    JSON.stringify(manifest, null, 2),
    `# mine\n---\n${dump(manifest).replaceAll("'", '')}---\n`,
  ]) {
    expect((await member.apply(a, {}, { body: encode(text) })).body.spec.addresses).toEqual([
      '2026-01-01',
      'é',
    ]);
  }
});

test('private and symmetric keys reach no store, log or answer', async () => {
  const { privateKey, jwk } = signingKey();
  const secret = privateKey.export({ format: 'jwk' });
  const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const annotated = (manifest) => ({
    metadata: {
      annotations: { 'kubectl.kubernetes.io/last-applied-configuration': JSON.stringify(manifest) },
    },
  });
  await member.apply(a, { oidc: { keys: [jwk] } });
  const answers = [
    await member.apply(a, { oidc: { keys: [secret] } }, { query: '&fieldValidation=Ignore' }),
    await member.apply(a, { oidc: { keys: [{ kty: 'oct', k: secret.d }] } }),
    await member.apply(a, { oidc: { keys: [{ d: secret.d }] } }),
    await member.apply(a, { oidc: { key: secret } }),
    await member.apply(a, { oidc: { keys: [{ kid: 'a', n: pem }] } }),
    await member.apply(a, {}, annotated(member.manifest({ oidc: { keys: [secret] } }))),
    await member.patch(a, { spec: { oidc: { keys: [secret] } } }),
    await member.patch(a, [{ op: 'add', path: '/spec/oidc/keys/0/d', value: secret.d }]),
    await member.patch(a, [{ op: 'test', path: '/spec/oidc/keys/0/x', value: secret.d }]),
  ];
  expect(answers.map(({ status }) => status)).toEqual(answers.map(() => 422));
  answers.push(
    await member.create(a, {}, { body: `{"d": ${secret.d}` }),
    await member.apply(a, {}, { body: `d: "${secret.d}\n  : [` }),
  );

  const everything = JSON.stringify([answers, await etcd.contents(''), a.process.stderr]);
  for (const material of [secret.d.slice(0, 8), pem.split('\n')[1].slice(-12)])
    expect(everything).not.toContain(material);
});

test.each([
  ['rsa', 'pkcs8'],
  ['rsa', 'pkcs1'],
  ['ec', 'pkcs8'],
  ['ec', 'sec1'],
  ['p384', 'sec1'],
  ['ed25519', 'pkcs8'],
])('an %s key in %s is not stored or quoted, however it is wrapped', async (kind, type) => {
  const { privateKey } = signingKey(kind);
  const pem = privateKey.export({ type, format: 'pem' });
  const lines = pem.split('\n').slice(1, -2);
  const base64 = (text) => Buffer.from(text).toString('base64');
  const modulus = (n) => [{ oidc: { keys: [{ kty: 'RSA', kid: 'k', e: 'AQAB', n }] } }];
  const annotations = (map) => [{}, { metadata: { annotations: map } }];
  const answers = [];
  for (const [spec, settings] of [
    modulus(lines.join('')),
    modulus(lines.join('\r\n  ')),
    modulus(privateKey.export({ type, format: 'der' }).toString('base64url')),
    ...['', 'x', 'xx', 'key = xxxx'].map((before) =>
      annotations({ a: before + base64(before + pem) }),
    ),
    annotations({ a: base64(`client-key-data: ${base64(pem)}`) }),
    annotations({ a: dump(privateKey.export({ format: 'jwk' })) }),
    annotations({ a: base64(JSON.stringify(privateKey.export({ format: 'jwk' }))) }),
    annotations({ [pem]: '' }),
    [{ [lines.join('')]: { a: pem } }],
    [{ addresses: [lines.join(' ')] }],
  ])
    answers.push(await member.apply(a, spec, settings));
  answers.push(await member.patch(a, [{ op: 'remove', path: `/${lines.join('')}` }]));
  for (const { body } of answers)
    expect([body.code, body.message]).toEqual([422, expect.stringContaining('Nothing was stored')]);
  const everything = JSON.stringify([answers, a.process.stderr]);
  expect(everything).not.toContain(lines[0].slice(-16));
  expect((await member.get(a)).status).toBe(404);
});

test('certificates and public keys are not taken for private keys', async () => {
  const publicTexts = [
    ...rootCertificates.slice(0, 60),
    ...['rsa', 'ec', 'ed25519'].map((kind) =>
      signingKey(kind).publicKey.export({ type: 'spki', format: 'pem' }),
    ),
  ];
  expect((await member.apply(a, { addresses: publicTexts })).status).toBe(201);
});

test('racing writes through both replicas all land', async () => {
  await member.apply(a, { addresses: [] });
  const names = Array.from({ length: 60 }, (_, i) => `n${i}`);
  const answers = await Promise.all(
    names.map((name, i) =>
      i % 4 < 2
        ? member.patch([a, b][i % 2], [{ op: 'add', path: '/spec/addresses/-', value: name }])
        : member.apply([a, b][i % 2], {}, { manager: name, metadata: { labels: { [name]: '' } } }),
    ),
  );
  const { spec, metadata } = (await member.get(a)).body;
  expect(answers.filter(({ status }) => status !== 200 && status !== 409)).toEqual([]);
  expect([...spec.addresses, ...Object.keys(metadata.labels)].sort()).toEqual(
    names.filter((_, i) => answers[i].status === 200).sort(),
  );

  const { resourceVersion } = metadata;
  const guarded = await Promise.all(
    [a, b, a, b].map((replica) => member.patch(replica, { metadata: { resourceVersion } })),
  );
  expect(guarded.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409]);
});

test('each write leaves one audit line, and a public read none', async () => {
  const odd = member.universe.member('evil\n\u001b[2J\u009b');
  const [old, next] = [signingKey(), signingKey()];
  await odd.apply(a, { oidc: { keys: [old.jwk] } });
  await odd.apply(a, { oidc: { keys: [next.jwk] } }, { query: '&dryRun=All' });
  const { resourceVersion } = (await odd.apply(a, { oidc: { keys: [next.jwk] } })).body.metadata;
  await member.universe.jwks(a);
  await odd.delete(a);

  const common = {
    level: 'info',
    universe: member.universe.id,
    cn: odd.name,
    object: `default/${odd.name}`,
  };
  await expect
    .poll(() => a.logs('audit').filter(({ universe }) => universe === member.universe.id))
    .toMatchObject([
      { ...common, verb: 'apply', keysAdded: [old.kid], keysRemoved: [] },
      {
        ...common,
        verb: 'apply',
        revision: Number(resourceVersion),
        keysAdded: [next.kid],
        keysRemoved: [old.kid],
      },
      { ...common, verb: 'delete', keysAdded: [], keysRemoved: [next.kid] },
    ]);
  expect(
    a.process.stderr.split('\n').filter((line) => line.includes(member.universe.id)),
  ).toHaveLength(3);
  expect(a.process.stderr).not.toContain(old.jwk.x);
  expect(a.process.stderr.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
});
