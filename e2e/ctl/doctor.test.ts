import { createHash } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { expect, test } from 'vitest';
import { observeTls } from '../../packages/client/src/doctor/chain.js';
import {
  certificate,
  ext,
  HOUR,
  newCa,
  newKeys,
  newServerCert,
  serverCa,
} from '../support/certificates.js';
import { freePort, tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { signToken } from '../support/verifier.js';
import { serve } from '../support/web.js';
import { attempt, ctl, publicPem, serverCaFile } from './support.js';

const [key, other, ec] = [signingKey('rsa'), signingKey('rsa'), signingKey()];
const entry = ({ jwk, kid }, more) => ({ ...jwk, kid, ...more });
const intermediate = newCa({ cn: 'intermediate', issuer: serverCa });
const behindIntermediate = newServerCert({ issuer: intermediate });
const inSeconds = (offset) => Math.floor(Date.now() / 1000) + offset;
const status = (code, headers, body) => (response) =>
  void response.writeHead(code, headers).end(body);
const token = (signer, options, claims) => ({
  token: (issuer) => signToken(signer, issuer, options, claims),
});

/** Runs doctor on an issuer that is sound but for what `broken` says. */
async function diagnose(broken) {
  const { document, keys = [entry(key)], tls, argument = (url) => url, trust = true } = broken;
  const { url } = await serve((request, response) => {
    if (request.url === '/keys') return broken.jwksAnswer ? broken.jwksAnswer(response) : { keys };
    if (broken.answer) return broken.answer(response);
    const lists = {
      response_types_supported: ['id_token'],
      subject_types_supported: ['public'],
      id_token_signing_alg_values_supported: ['RS256', 'ES256'],
    };
    return { issuer, jwks_uri: `${url}/keys`, ...lists, ...document };
  }, tls);
  const issuer = `${url}/${broken.path ?? 'cluster'}/`;
  const flags = [
    ...(trust ? ['--server-ca', serverCaFile()] : []),
    ...(broken.token ? ['--token-file', tempFile('token', broken.token(issuer))] : []),
  ];
  const { code, stdout } = await attempt(
    ['doctor', await argument(issuer), '-o', 'json', ...flags],
    { env: broken.env },
  );
  return { code, checks: JSON.parse(stdout).checks };
}

test.concurrent.for([
  ['url', 'not an https URL', { argument: (url) => url.replace('https', 'http') }],
  ['url', 'URL of a document', { argument: (url) => `${url}.well-known/openid-configuration` }],
  ['discovery', 'ECONNREFUSED', { argument: async () => `https://127.0.0.1:${await freePort()}/` }],
  ['discovery', 'requiring a client certificate', { tls: { requestCert: true, ca: serverCa.pem } }],
  ['tls', 'CA that is not trusted', { trust: false, tls: { chain: [newServerCert(), serverCa] } }],
  [
    'tls',
    'CA that is not trusted',
    { tls: { chain: [certificate({ cn: 'x', extensions: [ext.names('127.0.0.1')] })] } },
  ],
  ['tls', 'intermediate certificate is missing', { tls: { chain: [behindIntermediate] } }],
  ['tls', 'has expired', { tls: { chain: [newServerCert({ notAfter: Date.now() - HOUR / 2 })] } }],
  [
    'tls',
    'another host name',
    { tls: { chain: [newServerCert({ extensions: [ext.names('elsewhere.example')] })] } },
  ],
  ['discovery', 'HTTP 404', { answer: status(404) }],
  ['discovery', 'verifiers send no credentials', { answer: status(401) }],
  ['discovery', 'not a JSON object', { answer: status(200, {}, '<html>') }],
  ['discovery', 'redirects to', { answer: status(302, { location: '/loop' }) }],
  ['issuer', 'final slash', { argument: (url) => url.slice(0, -1) }],
  [
    'issuer',
    '"https://kubernetes.default.svc", not',
    { document: { issuer: 'https://kubernetes.default.svc' } },
  ],
  ['fields', 'jwks_uri is missing', { document: { jwks_uri: undefined } }],
  ['fields', 'subject_types_supported', { document: { subject_types_supported: undefined } }],
  ['jwks', 'HTTP 503', { jwksAnswer: status(503) }],
  ['keys', 'no signing keys', { keys: [] }],
  ['keys', '(kid "1") is not usable', { keys: [entry(key), { kid: '1', n: 'old' }] }],
  ['keys', '1024 bits', { keys: [newKeys('rsa', 1024).publicKey.export({ format: 'jwk' })] }],
  ['keys', 'padded or standard base64', { keys: [entry(key, { n: `${key.jwk.n}==` })] }],
  ['keys', 'private key material', { keys: [entry(ec, ec.privateKey.export({ format: 'jwk' }))] }],
  ['keys', 'shares its kid', { keys: [entry(key), entry(other, { kid: key.kid })] }],
  ['token', 'does not hold a JWT', { token: () => 'hello' }],
  [
    'token',
    'as in a Secret',
    { token: (issuer) => Buffer.from(signToken(key, issuer)).toString('base64') },
  ],
  [
    'token',
    `its kid is "${other.kid}", which is not published; the published kids are "${key.kid}"`,
    token(other),
  ],
  [
    'token',
    'the key that signed it is published as "12345"',
    { ...token(key), keys: [entry(key, { kid: '12345' })] },
  ],
  ['token', 'copy the token again', { token: (issuer) => signToken(key, issuer).slice(0, -7) }],
  ['token', 'other text follows', { token: (issuer) => `${signToken(key, issuer)}me@host:~$ ` }],
  [
    'token',
    'as the second --service-account-issuer',
    token(key, { issuer: 'https://kubernetes.default.svc' }),
  ],
  ['token', 'publish --add', token(other)],
  ['token', 'first see with "discoveryctl status" whether the key was revoked', token(other)],
  ['token', 'signature does not match', token({ ...other, kid: key.kid }, { algorithm: 'RS512' })],
  ['token', 'signature does not match', token({ ...other, kid: key.kid })],
  [
    'token',
    'is for RS256',
    { ...token(key, { algorithm: 'RS512' }), keys: [entry(key, { alg: 'RS256' })] },
  ],
  ['token', 'not among those that the document lists', token(key, { algorithm: 'RS512' })],
  [
    'token',
    'no public key can verify',
    { token: (issuer) => jwt.sign({ sub: 's', aud: 'a' }, 'secret', { issuer, expiresIn: 600 }) },
  ],
  ['token', 'final slash', { token: (issuer) => signToken(key, issuer.slice(0, -1)) }],
  ['token', 'legacy token', token(key, { issuer: 'kubernetes/serviceaccount' })],
  ['token', 'expired 3h ago', token(key, {}, { exp: inSeconds(-3.1 * 3600) })],
  ['token', 'not valid for another', token(key, {}, { nbf: inSeconds(3600) })],
  ['token', 'no audience', token(key, {}, { aud: [] })],
])('%s fails: %s', async ([check, cause, broken], { expect }) => {
  const { code, checks } = await diagnose(broken);
  const failures = checks.filter((each) => each.status === 'fail');
  expect([code, failures.map((each) => each.check)]).toEqual([1, [check]]);
  expect(`${failures[0].message} ${failures[0].cure}`).toContain(cause);
  expect(failures[0].cure.length).toBeGreaterThan(10);
});

test.concurrent.for([
  ['aws', 'on port', {}],
  ['entra', 'no cloud can reach this issuer', {}],
  ['aws', 'over 255', { path: 'x'.repeat(250) }],
  ['aws', 'refuses TLS 1.2', { tls: { minVersion: 'TLSv1.3' } }],
  ['aws', 'key_ops', { keys: [entry(key, { key_ops: ['verify'] })] }],
  [
    'entra',
    '101 keys',
    { keys: Array.from({ length: 101 }, (_, i) => entry(key, { kid: `k${i}` })) },
  ],
  ['entra', 'ES256 are not accepted', { keys: [entry(ec)], ...token(ec) }],
  ['google', 'ES384 are not accepted', { keys: [entry(signingKey('p384'))] }],
  ['google', 'lives 48 hours or more', token(key, {}, { exp: inSeconds(49 * 3600) })],
  ['token', 'ends with %', { token: (issuer) => `${signToken(key, issuer)}%\n` }],
  ['google', 'private CA', { tls: { chain: [behindIntermediate, intermediate] } }],
])('%s only warns: %s', async ([check, cause, broken], { expect }) => {
  const { code, checks } = await diagnose(broken);
  expect(code).toBe(0);
  expect(checks).toContainEqual({
    check,
    status: 'warn',
    message: expect.stringContaining(cause),
    cure: expect.any(String),
  });
});

test.concurrent.for([
  ['only its own certificate', () => [newServerCert()], 'renewing it ends the trust'],
  ['an intermediate', () => [behindIntermediate, intermediate], ''],
  ['the root too', () => [behindIntermediate, intermediate, serverCa], ''],
])(
  "AWS's thumbprint is of the last that the server sends: %s",
  async ([, make, caveat], { expect }) => {
    const chain = make();
    const { checks } = await diagnose({ tls: { chain } });
    const thumbprint = createHash('sha1').update(chain.at(-1).der).digest('hex');
    expect(checks.find(({ cure }) => cure?.includes('thumbprint')).cure).toMatch(
      new RegExp(`--thumbprint-list ${thumbprint}${caveat && `.*${caveat}.*`}$`),
    );
  },
);

test.concurrent.for([
  ['is not trusted here', () => ({ trust: false })],
  [
    'is in NODE_EXTRA_CA_CERTS',
    () => ({ trust: false, env: { NODE_EXTRA_CA_CERTS: serverCaFile() } }),
  ],
])('the clouds refuse a private CA that %s', async ([, settings], { expect }) => {
  const leaf = newServerCert();
  const { checks } = await diagnose({ ...settings(), tls: { chain: [leaf] } });
  expect(checks.find(({ check }) => check === 'entra').status).toBe('warn');
  expect(JSON.stringify(checks)).toContain(createHash('sha1').update(leaf.der).digest('hex'));
});

test('a chain that ends at a public root is not taken for a private one', async () => {
  const { url } = await serve(() => ({}));
  expect(await observeTls(url, [serverCa.pem])).toEqual({
    host: new URL(url).host,
    speaksTls12: true,
  });
});

test('following the cure for a kid or an algorithm makes the token verify, and withdraws nothing', async () => {
  const [replica, member] = [await Replica.start(), new Universe().member()];
  const publish = (...flags) =>
    ctl(['publish', '--kubeconfig', member.kubeconfig(replica), ...flags]);
  const issuer = `${replica.url}/${member.universe.id}/`;
  const input = signToken({ ...key, kid: 'own' }, issuer, { algorithm: 'RS512' });
  const doctor = () =>
    attempt(['doctor', issuer, '--server-ca', serverCaFile(), '--token-file', '-'], { input });
  await publish(tempFile('key', publicPem(ec)));
  for (const [cure, jwk] of [
    ['publish the key that signed it', { ...key.jwk, kid: 'own' }],
    ['a JWK with that alg', { ...key.jwk, kid: 'own', alg: 'RS512' }],
  ]) {
    expect((await doctor()).stdout).toContain(cure);
    await publish('--add', tempFile('key', JSON.stringify(jwk)));
  }
  expect((await doctor()).code).toBe(0);
  expect(await member.universe.kids(replica)).toContain(ec.kid);
});

test('our own issuer passes, with a token saved by PowerShell that is never shown', async () => {
  const [replica, universe] = [await Replica.start(), new Universe()];
  await universe.member().apply(replica, { oidc: { keys: [key.jwk] } });
  const issuer = `${replica.url}/${universe.id}/`;
  const signed = signToken(key, issuer);
  const file = tempFile('token', Buffer.from(`\uFEFF${signed}\r\n`, 'utf16le'));
  const { code, stdout } = await attempt(['doctor', issuer, '--token-file', file], {
    env: { NODE_EXTRA_CA_CERTS: serverCaFile() },
  });
  expect(code).toBe(0);
  expect(stdout).toMatch(/ok +token +verified: subject "system:serviceaccount:default:app"/);
  expect(stdout.match(/^(WARN|FAIL).*/gm)).toEqual([
    expect.stringMatching(/clouds +no cloud can reach this issuer: 127.0.0.1 is a private/),
  ]);
  expect(stdout).toMatch(/not from a cloud\)\n$/);
  expect(stdout).not.toContain(signed.split('.')[2]);
});
