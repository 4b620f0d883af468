// Seeded bad input, to a server of this test's own. Nothing may give a 500, a hang or a crash.
import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { dump } from 'js-yaml';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { ext, newCa, newLeaf } from '../support/certificates.js';
import { agentFor, request } from '../support/http.js';
import { Replica } from '../support/replica.js';
import { rawConnection } from '../support/socket.js';
import { API, signingKey, Universe } from '../support/universe.js';

const member = new Universe().member();
const { jwk } = signingKey();
const timeout = 30_000;
const check = (numRuns, ...property) =>
  fc.assert(fc.asyncProperty(...property), { seed: 8443, numRuns });

let replica;
beforeAll(async () => {
  replica = await Replica.start(['--write-burst=1000000']);
  await member.apply(replica, { oidc: { keys: [jwk] } });
});
afterEach(async () => {
  expect(replica.logs('internal error')).toEqual([]);
  expect([
    (await member.list(replica)).status,
    await replica.metric('discovery_unreadable_records'),
  ]).toEqual([200, 0]);
});

/** A 504 is right for one thing only: a resource version that does not exist yet. */
function expectSound({ status, text }) {
  if (!text.includes('Too large resource version')) expect(status, text).toBeLessThan(500);
  if (status >= 400 && text)
    expect(JSON.parse(text)).toMatchObject({ kind: 'Status', code: status });
}

const word = fc.oneof(
  fc.constantFrom(
    '',
    '__proto__',
    'constructor',
    'hasOwnProperty',
    'spec',
    'metadata',
    'labels',
    'oidc',
    'keys',
    'managedFields',
    'Apply',
    'f:spec',
    '.',
    '0',
    '-',
    '\ud800',
    '\0',
    '\n',
  ),
  fc.string({ unit: 'binary', maxLength: 8 }),
);
const value = fc.oneof(
  word,
  fc.jsonValue({ maxDepth: 2 }),
  fc.dictionary(word, fc.oneof(word, fc.jsonValue({ maxDepth: 1 })), { maxKeys: 3 }),
);

const valid = () =>
  member.manifest(
    { addresses: ['a'], ttlSeconds: 9999, oidc: { keys: [{ ...jwk, kid: 'k', alg: 'ES256' }] } },
    {
      labels: { a: 'b' },
      annotations: { a: '{"b":1}' },
      ownerReferences: [{ apiVersion: 'v1', kind: 'K', name: 'n', uid: 'u' }],
      managedFields: [
        {
          manager: 'm',
          operation: 'Update',
          time: '2026-01-01T00:00:00Z',
          fieldsType: 'FieldsV1',
          fieldsV1: { 'f:spec': { 'f:addresses': {} } },
        },
      ],
    },
  );
const pathsIn = (node, path = []) => [
  path,
  ...(typeof node === 'object'
    ? Object.keys(node).flatMap((step) => pathsIn(node[step], [...path, step]))
    : []),
];
const place = fc.constantFrom(...pathsIn(valid()).slice(1));

/** A valid object with a few of its parts replaced. */
const damaged = fc.array(fc.tuple(place, value), { minLength: 1, maxLength: 2 }).map((edits) => {
  const object = valid();
  for (const [path, replacement] of edits.toSorted(([a], [b]) => b.length - a.length)) {
    const parent = path.slice(0, -1).reduce((node, step) => node[step], object);
    parent[path.at(-1)] = replacement;
  }
  return object;
});
const flipped = (bytes) =>
  fc
    .array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 })
    .map((edits) => {
      const copy = Buffer.from(bytes);
      for (const [at, byte] of edits) copy[at] = byte;
      return copy;
    });
const pointer = fc.tuple(place, fc.array(word, { maxLength: 1 })).map((parts) =>
  parts
    .flat()
    .map((step) => `/${step}`)
    .join(''),
);
const jsonPatch = fc.array(
  fc.record({
    op: fc.constantFrom('add', 'remove', 'replace', 'move', 'copy', 'test'),
    path: fc.oneof(pointer, word),
    from: pointer,
    value,
  }),
  { maxLength: 3 },
);

test('bodies', async () => {
  const json = (arbitrary) => arbitrary.map((each) => JSON.stringify(each));
  const body = fc.oneof(
    { weight: 5, arbitrary: json(damaged) },
    json(value),
    flipped(Buffer.from(dump(valid()))),
    flipped(Buffer.from(JSON.stringify(valid()))),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  );
  const route = fc.constantFrom(
    ['PATCH', 'application/apply-patch+yaml'],
    ['PATCH', 'application/merge-patch+json'],
    ['PUT', 'application/yaml'],
    ['POST', 'application/json'],
    ['DELETE', 'application/json'],
  );
  const seen = new Set();
  const cases = fc.oneof(
    { weight: 3, arbitrary: fc.tuple(route, body) },
    fc.tuple(fc.constant(['PATCH', 'application/json-patch+json']), json(jsonPatch)),
  );
  await check(2000, cases, async ([[method, type], content]) => {
    const path = `${method === 'POST' ? member.collection() : member.path()}?fieldManager=test`;
    const answer = await member.request(replica, path, {
      method,
      headers: { 'content-type': type },
      body: content,
      timeout,
    });
    expectSound(answer);
    seen.add(answer.status);
    if (answer.status < 300) expectSound(await member.universe.configuration(replica, { timeout }));
  });
  expect([...seen]).toEqual(expect.arrayContaining([200, 201, 400, 404, 409, 422]));
});

test('paths, queries and headers', async () => {
  const { id } = member.universe;
  const escaped = fc.oneof(
    word.map((text) => encodeURIComponent(text.toWellFormed())),
    fc.constantFrom('%', '%ff', '%2e%2e', '..', '%2f', '*', '#', '\\'),
  );
  const base = fc.constantFrom(
    '',
    `/${id}`,
    `/${id}${member.path()}`,
    `/${id}${member.collection()}`,
    `/${id}${API}/namespaces`,
    `/${id}/openid/v1/jwks`,
    `/${id}/api/v1/namespaces`,
  );
  const token = fc
    .record({ revision: fc.oneof(fc.integer(), value), after: value })
    .map((each) => Buffer.from(JSON.stringify(each)).toString('base64url'));
  const parameter = fc.tuple(
    fc.constantFrom(
      'limit',
      'continue',
      'resourceVersion',
      'resourceVersionMatch',
      'labelSelector',
      'fieldSelector',
      'includeObject',
      'dryRun',
      'force',
      'timeoutSeconds',
    ),
    fc.oneof(escaped, token, fc.constantFrom('1', '0', '-1', '9'.repeat(20), 'Exact')),
  );
  const header = fc.oneof(
    fc.string({ unit: 'grapheme-ascii' }),
    fc.constantFrom('application/json;as=Table;g=meta.k8s.io;v=v1', '*/*'),
  );
  const headers = fc.dictionary(
    fc.constantFrom('accept', 'content-type', 'if-none-match', 'user-agent'),
    header,
  );
  const method = fc.constantFrom('GET', 'GET', 'GET', 'HEAD', 'POST', 'PATCH', 'OPTIONS', 'TRACE');
  await check(
    1500,
    method,
    base,
    fc.array(escaped, { maxLength: 2 }),
    fc.array(parameter, { maxLength: 3 }),
    headers,
    async (verb, start, steps, query, sent) => {
      const path = `${[start, ...steps].join('/') || '/'}?${query.map((pair) => pair.join('=')).join('&')}`;
      expectSound(
        await request(replica, path, { method: verb, headers: sent, agent: member.agent, timeout }),
      );
    },
  );
});

test('bytes that are not HTTP', async () => {
  const sound = Buffer.from(
    `GET /${member.universe.id}/.well-known/openid-configuration HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`,
  );
  await check(100, flipped(sound), async (bytes) => {
    const { socket, closed } = await rawConnection(replica, member.chain);
    socket.end(bytes);
    expect(await closed).not.toMatch(/^HTTP\/1.1 5/);
  });
});

test('certificates: one that was altered is never let in', async () => {
  const root = newCa({ cn: 'root' });
  const intermediate = newCa({
    cn: 'intermediate',
    issuer: root,
    extensions: [ext.ca(0), ext.certSign],
  });
  const leaf = newLeaf(intermediate, {
    extensions: [ext.names('a.example', '127.0.0.1'), ext.usage('clientAuth'), ext.notCa],
  });
  const chain = [leaf, intermediate, root];
  let answered = 0;
  await check(
    400,
    fc.nat(2).chain((index) => fc.tuple(fc.constant(index), flipped(chain[index].der))),
    async ([index, der]) => {
      let agent, altered;
      try {
        altered = new X509Certificate(der);
        agent = agentFor(chain.with(index, { ...chain[index], pem: altered.toString() }), {
          keepAlive: false,
        });
      } catch {
        // Our own TLS client cannot even load this one.
        return;
      }
      const answer = await request(replica, `/${root.id}/version`, { agent, timeout }).catch(
        (error) => {
          // The handshake may refuse it too. Only a hang is wrong.
          expect(error.name).not.toBe('AbortError');
        },
      );
      if (!answer) return;
      answered++;
      expectSound(answer);
      // Only the root's key matters, so the rest of the root may change.
      if (index < 2 && !altered.verify(chain[index + 1].keys.publicKey))
        expect(answer.status).toBe(401);
    },
  );
  expect(answered).toBeGreaterThan(30);
});
