import { createHash, createPublicKey, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:tls';
import { beforeAll, expect, test } from 'vitest';
import {
  certificate,
  der,
  ext,
  extension,
  HOUR,
  newCa,
  newKeys,
  newLeaf,
  oid,
  sequence,
  serverCa,
} from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { agentFor, request } from '../support/http.js';
import { Replica } from '../support/replica.js';
import { API, Universe } from '../support/universe.js';

const WHOAMI = '/apis/authentication.k8s.io/v1/selfsubjectreviews';
const rsa = newKeys('rsa');
const past = { notBefore: Date.now() - 2 * HOUR, notAfter: Date.now() - HOUR };
const future = { notBefore: Date.now() + HOUR };
const unknown = (critical) => extension('1.3.6.1.4.1.99999.1', der(5), critical);

/** A Common Name and a value that is not text, on which Node 24's own objects of names abort. */
const nameWith = (value) =>
  sequence(
    der(0x31, sequence(oid('2.5.4.3'), der(0x0c, 'node'))),
    der(0x31, sequence(oid('2.5.4.45'), value)),
  );

/** A leaf, its intermediates and a root, each from its settings. The universe is the root's. */
function chainOf(leaf, ...issuers) {
  const cas = issuers.reduceRight(
    (above, settings, index) => [
      newCa({ cn: `CA ${index}`, issuer: above[0], ...settings }),
      ...above,
    ],
    [],
  );
  return { chain: [newLeaf(cas[0], leaf), ...cas], universe: cas.at(-1).id };
}

/** Generating so large a key takes too long, so it is made up and sits above the universe's CA. */
function withModulus(bits) {
  const n = Buffer.concat([
    Buffer.from([bits % 8 ? 1 : 255]),
    randomBytes(Math.ceil(bits / 8) - 2),
    Buffer.from([1]),
  ]);
  const publicKey = createPublicKey({
    key: { kty: 'RSA', n: n.toString('base64url'), e: 'AQAB' },
    format: 'jwk',
  });
  const { chain } = chainOf({}, {}, { keys: { publicKey, privateKey: rsa.privateKey } });
  return { chain, universe: chain[1].id };
}

/** The root, above the universe's CA, has a key that OpenSSL reads and on whose details Node aborts. */
function withInfinity() {
  const curve = sequence(oid('1.2.840.10045.2.1'), oid('1.2.840.10045.3.1.7'));
  const publicKey = { export: () => sequence(curve, der(3, [0, 0])) };
  const { chain } = chainOf({}, {}, { keys: { publicKey, privateKey: rsa.privateKey } });
  return { chain, universe: chain[1].id };
}

const edit = (made, change) => ({ ...made, ...change(made) });
const plain = () => chainOf({}, {});

// The name, the chain, and what the refusal says; nothing where it is accepted.
const CASES = [
  ['ECDSA P-256', plain],
  ['ECDSA P-384', () => chainOf({ keys: 'p384', hash: 'sha384' }, { keys: 'p384' })],
  ['RSA', () => chainOf({ keys: 'rsa' }, { keys: rsa })],
  ['RSA-PSS signatures', () => chainOf({ pss: true }, { keys: rsa, pss: true })],
  ['RSA-PSS keys', () => chainOf({ keys: 'rsa-pss' }, { keys: 'rsa-pss' })],
  ['Ed25519', () => chainOf({ keys: 'ed25519' }, { keys: 'ed25519' })],
  ['an X.509 v1 leaf', () => chainOf({ extensions: [] }, {})],
  [
    'names with a bit string',
    () => chainOf({ subject: nameWith(der(3, [0, 1])) }, { subject: nameWith(der(3, [0, 2])) }),
  ],
  [
    'names with a sequence',
    () => chainOf({ subject: nameWith(sequence()) }, { subject: nameWith(sequence(der(5))) }),
  ],

  ['the point at infinity as a key', withInfinity, /OpenSSL cannot read it or its key/],

  [
    'no certificate',
    () => edit(plain(), () => ({ chain: [] })),
    /no client certificate was presented/,
  ],
  [
    'no CA in the bundle',
    () => edit(plain(), ({ chain }) => ({ chain: [chain[0]] })),
    /CA "CN=CA 0" .* is missing from the bundle: append it/,
  ],
  [
    'no intermediate in the bundle',
    () => edit(chainOf({}, {}, {}), ({ chain }) => ({ chain: [chain[0], chain[2]] })),
    /"CN=CA 0" .* missing/,
  ],
  ['an intermediate', () => chainOf({}, {}, {})],
  [
    'issuers out of order',
    () => edit(chainOf({}, {}, {}), ({ chain }) => ({ chain: [chain[0], chain[2], chain[1]] })),
  ],
  [
    'an intermediate as the universe',
    () => edit(chainOf({}, {}, {}), ({ chain }) => ({ universe: chain[1].id })),
  ],
  [
    'an intermediate as the universe, without its root',
    () =>
      edit(chainOf({}, {}, {}), ({ chain }) => ({
        chain: chain.slice(0, 2),
        universe: chain[1].id,
      })),
  ],
  [
    'the CA itself',
    () => edit(chainOf({}, { cn: 'node' }), ({ chain }) => ({ chain: [chain[1]] })),
  ],
  [
    "a leaf's own key as the universe",
    () => edit(plain(), ({ chain }) => ({ universe: chain[0].id })),
    /wrong universe/,
  ],
  [
    'another universe',
    () => edit(plain(), () => ({ universe: newCa().id })),
    ({ chain }) => `proves membership of ${chain[1].id}`,
  ],
  [
    'a mistyped ID',
    () => edit(plain(), ({ universe }) => ({ universe: universe.toUpperCase() })),
    ({ chain }) => `proves membership of ${chain[1].id}`,
  ],
  [
    "the CA's fingerprint in the URL",
    () =>
      edit(plain(), ({ chain }) => ({
        universe: createHash('sha256').update(chain[1].der).digest('hex'),
      })),
    ({ chain }) =>
      `fingerprint of the whole certificate, but a universe ID is the SHA-256 of its public key: use ${chain[1].id}`,
  ],
  [
    "a stranger's leaf under the CA's name",
    () => edit(plain(), ({ chain }) => ({ chain: [plain().chain[0], chain[1]] })),
    /signature .* was not made by the presented CA/,
  ],
  [
    "a stranger's chain with the CA appended",
    () => edit(plain(), ({ chain }) => ({ chain: [...plain().chain, chain[1]] })),
    /wrong universe/,
  ],
  [
    "the CA's key certified by a stranger's CA",
    () => {
      const [victim, { chain }] = [newCa(), plain()];
      return {
        chain: [...chain, newCa({ cn: 'CA 0', keys: victim.keys, issuer: chain[1] })],
        universe: victim.id,
      };
    },
    /wrong universe/,
  ],

  ['an expired leaf', () => chainOf(past, {}), /"CN=node" expired at .*: issue a new one/],
  ['an expired intermediate', () => chainOf({}, past, {}), /"CN=CA 0" expired/],
  ['an expired CA', () => chainOf({}, past), /"CN=CA 0" expired/],
  [
    'an expired root above the universe',
    () => edit(chainOf({}, {}, past), ({ chain }) => ({ universe: chain[1].id })),
  ],
  [
    'an expired CA beside its renewal',
    () =>
      edit(chainOf({}, past), ({ chain }) => ({
        chain: [...chain, newCa({ cn: 'CA 0', keys: chain[1].keys })],
      })),
  ],
  [
    'a leaf from the future',
    () => chainOf(future, {}),
    /"CN=node" is not yet valid.*check the clock/,
  ],
  ['a CA from the future', () => chainOf({}, future), /"CN=CA 0" is not yet valid/],

  [
    'a member as an issuer',
    () => chainOf({}, { extensions: [ext.notCa] }, {}),
    /"CN=CA 0" signed "CN=node" but is not a CA/,
  ],
  ['a v1 member as an issuer', () => chainOf({}, { extensions: [] }, {}), /is not a CA/],
  [
    'a root without basic constraints',
    () => chainOf({}, { extensions: [ext.certSign] }),
    /is not a CA/,
  ],
  ['a CA without key usage', () => chainOf({}, { extensions: [ext.ca()] })],
  [
    'a CA without certSign',
    () => chainOf({}, { extensions: [ext.ca(), ext.digitalSignature] }),
    /key usage lacks certSign/,
  ],
  ['path length 0, direct', () => chainOf({}, { extensions: [ext.ca(0)] })],
  [
    'path length 0, one intermediate',
    () => chainOf({}, {}, { extensions: [ext.ca(0)] }),
    /path length of 0/,
  ],
  ['path length 1, one intermediate', () => chainOf({}, {}, { extensions: [ext.ca(1)] })],
  [
    'path length 1, two intermediates',
    () => chainOf({}, {}, {}, { extensions: [ext.ca(1)] }),
    /path length of 1/,
  ],
  [
    'name constraints',
    () => chainOf({}, { extensions: [ext.ca(), ext.permits('example.com', true)] }),
    /has name constraints/,
  ],
  [
    'name constraints, not critical',
    () => chainOf({}, { extensions: [ext.ca(), ext.permits('example.com', false)] }, {}),
    /has name constraints/,
  ],

  [
    'both extended usages',
    () => chainOf({ extensions: [ext.usage('serverAuth', 'clientAuth')] }, {}),
  ],
  ['any extended usage', () => chainOf({ extensions: [ext.usage('any')] }, {})],
  [
    'a server leaf',
    () => chainOf({ extensions: [ext.usage('serverAuth')] }, {}),
    /does not allow client authentication/,
  ],
  ['a CA for clients', () => chainOf({}, { extensions: [ext.ca(), ext.usage('clientAuth')] })],
  [
    'a CA for servers',
    () => chainOf({}, { extensions: [ext.ca(), ext.usage('serverAuth')] }),
    /"CN=CA 0" does not allow client/,
  ],
  ['an unknown extension', () => chainOf({ extensions: [unknown(false)] }, {})],
  [
    'an unknown critical extension',
    () => chainOf({ extensions: [unknown(true)] }, {}),
    /unknown critical extension 1.3.6.1.4.1.99999.1/,
  ],
  [
    'an unknown critical extension in the CA',
    () => chainOf({}, { extensions: [ext.ca(), unknown(true)] }),
    /"CN=CA 0" has the unknown critical/,
  ],

  ['SHA-1 with RSA', () => chainOf({ hash: 'sha1' }, { keys: rsa }), /SHA-1, MD5/],
  ['SHA-1 with RSA-PSS', () => chainOf({ hash: 'sha1', pss: true }, { keys: rsa }), /SHA-1, MD5/],
  ['SHA-1 with ECDSA, on an intermediate', () => chainOf({}, { hash: 'sha1' }, {}), /SHA-1, MD5/],
  ['MD5', () => chainOf({ hash: 'md5' }, { keys: rsa }), /SHA-1, MD5/],
  [
    "SHA-1 only on the root's own signature, which proves nothing",
    () => chainOf({}, { keys: rsa, hash: 'sha1' }),
  ],

  ['no Common Name', () => chainOf({ cn: undefined }, {}), /has no Common Name/],
  ['an empty Common Name', () => chainOf({ cn: '' }, {}), /has no Common Name/],
  ['8 certificates', () => chainOf({}, ...Array(7).fill({}))],
  [
    '9 certificates',
    () => chainOf({}, ...Array(8).fill({})),
    /has 9 certificates; the limit is 8 \(--max-chain-length\)/,
  ],
  ['RSA of 8192 bits', () => withModulus(8192)],
  ['RSA of 8193 bits', () => withModulus(8193), /8193 bits; the limit is 8192 \(--max-rsa-bits\)/],
  ['RSA of 1024 bits', () => withModulus(1024)],
  ['RSA of 1016 bits', () => withModulus(1016), /too weak/],
];

let a, b;
beforeAll(async () => {
  const etcd = await Etcd.start();
  [a, b] = await Promise.all([Replica.start([etcd.flag]), Replica.start([etcd.flag])]);
});

test.each(CASES)('%s', async (_name, make, refusal) => {
  const made = make();
  for (const [replica, version] of [
    [a, 'TLSv1.3'],
    [b, 'TLSv1.2'],
  ]) {
    // This agent opens a connection for each request, and offers the last one's session.
    const agent = agentFor(made.chain, { keepAlive: false, maxVersion: version });
    for (const connection of ['first', 'second']) {
      const { status, body } = await request(replica, `/${made.universe}${WHOAMI}`, {
        method: 'POST',
        agent,
      });
      const where = `${version}, ${connection} connection: ${body.message}`;
      expect(status, where).toBe(refusal ? 401 : 201);
      if (!refusal) expect(body.status.userInfo.username).toBe('node');
      else expect(body).toMatchObject({ kind: 'Status', reason: 'Unauthorized', code: 401 });
      if (refusal)
        expect(body.message).toMatch(typeof refusal === 'function' ? refusal(made) : refusal);
    }
  }
});

test.concurrent.for(['leaf', 'CA'])(
  'a %s that expires ends a kept-alive connection’s rights, and its watch',
  async (which, { expect }) => {
    const soon = { notAfter: Date.now() + 8000 };
    const member = new Universe(newCa(which === 'CA' ? soon : {})).member(
      'node',
      which === 'leaf' ? soon : {},
    );
    const watch = await member.watch(a);
    expect((await member.list(a)).status).toBe(200);
    const [socket] = Object.values(member.agent.freeSockets)[0];

    expect(await watch.ended).toBe(true);
    expect(watch.summary).toEqual(['ERROR 401']);
    await expect.poll(async () => (await member.list(a)).body.message).toContain('expired');
    expect(socket.destroyed).toBe(false);
  },
);

test('one connection is judged afresh for each universe that it names', async () => {
  const member = new Universe().member();
  expect((await member.list(a)).status).toBe(200);
  expect(
    (await request(a, `/${newCa().id}${API}/discoveryendpoints`, { agent: member.agent })).status,
  ).toBe(401);
});

test('a bad certificate can still read the public documents', async () => {
  const universe = new Universe();
  await universe.member().apply(a, { oidc: {} });
  const agent = agentFor([certificate({ cn: 'nobody', ...past })]);
  expect((await universe.jwks(a, { agent })).status).toBe(200);
  expect((await universe.configuration(a, { agent })).status).toBe(200);
});

test('renegotiation and TLS 1.1 are refused', async () => {
  const options = { host: '127.0.0.1', port: a.port, ca: serverCa.pem };
  const socket = connect({ ...options, maxVersion: 'TLSv1.2' }).resume();
  await once(socket, 'secureConnect');
  socket.renegotiate({}, () => undefined);
  expect((await once(socket, 'error'))[0].message).toContain('no renegotiation');
  socket.destroy();

  const old = connect({
    ...options,
    minVersion: 'TLSv1.1',
    maxVersion: 'TLSv1.1',
    ciphers: 'DEFAULT@SECLEVEL=0',
  });
  expect((await once(old, 'error'))[0].message).toContain('protocol version');
});
