import { describe, expect, test } from 'vitest';
import { certificatesPem, readKeyFile } from '#pki';
import { certificate, der, newCa, newKeys } from '../../../e2e/support/certificates.js';
import { signingKey } from '../../../e2e/support/universe.js';
import { readCertificates } from '../src/files.js';
import { parseKeys } from '../src/keys/parse.js';
import { SAVED } from './saved.js';

const base64 = (content) => Buffer.from(content).toString('base64');
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

/** As in RFC 4253, 5656 and 8709: each field after its length. */
function sshLine({ kty, n, e, x, y }) {
  const bytes = (text) => Buffer.from(text, 'base64url');
  const fields = {
    RSA: () => ['ssh-rsa', bytes(e), join([0], bytes(n))],
    EC: () => ['ecdsa-sha2-nistp256', 'nistp256', join([4], bytes(x), bytes(y))],
    OKP: () => ['ssh-ed25519', bytes(x)],
  }[kty]();
  const blob = join(...fields.flatMap((field) => [[0, 0, field.length >> 8, field.length], field]));
  return `${fields[0]} ${base64(blob)} me@host\n`;
}

describe.each([
  ['rsa', 'RS256', 'pkcs1'],
  ['ec', 'ES256', 'sec1'],
  ['ed25519', 'EdDSA', 'pkcs8'],
])('an %s key', (type, alg, traditional) => {
  const key = signingKey(type);
  const expected = [{ ...key.jwk, use: 'sig', alg, kid: key.kid }];
  const encodings = (format) => ({
    SPKI: key.publicKey.export({ type: 'spki', format }),
    'PKCS#8': key.privateKey.export({ type: 'pkcs8', format }),
    [traditional]: key.privateKey.export({ type: traditional, format }),
    certificate: certificate({ cn: 'sa', keys: key })[format],
    ...(type === 'rsa' && { 'public PKCS#1': key.publicKey.export({ type: 'pkcs1', format }) }),
  });
  const pem = encodings('pem');
  const standard = (value) => Buffer.from(value, 'base64url').toString('base64');
  const texts = {
    ...pem,
    'PEM among text': `Bag Attributes\n  name: clé\n${pem.SPKI}trailing words\n`,
    'indented PEM': pem.SPKI.replace(/^/gm, '    '),
    'PEM on one line': pem.SPKI.replaceAll('\n', ' '),
    'PEM with escaped newlines': pem.SPKI.replaceAll('\n', '\\n'),
    'several blocks': `-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n${pem['PKCS#8']}${pem.certificate}`,
    JWK: JSON.stringify(key.jwk, null, 2),
    'private JWK': JSON.stringify(key.privateKey.export({ format: 'jwk' })),
    JWKS: JSON.stringify({
      keys: [
        { ...key.jwk, kid: key.kid, x5c: ['x'] },
        { ...signingKey().jwk, use: 'enc' },
      ],
    }),
    'base64 of PEM': base64(pem.SPKI),
    'wrapped base64 of PEM': base64(pem['PKCS#8']).replace(/.{76}/g, '$&\n'),
    'base64 of PEM, copied with a % sign': `${base64(pem.SPKI)}%\n`,
    'base64 of DER': base64(encodings('der').SPKI),
    'an SSH public key': `# signing\n${sshLine(key.jwk)}`,
    'JSON with comments and trailing commas': `// from the cluster\n{"keys": [/* 1 */ ${JSON.stringify(key.jwk)},\n],}`,
    'a JWK with only a certificate': JSON.stringify({
      kty: key.jwk.kty,
      x5c: [base64(encodings('der').certificate)],
    }),
    'a SPIFFE bundle': JSON.stringify({
      keys: [
        { ...signingKey().jwk, use: 'x509-svid' },
        { ...key.jwk, use: 'jwt-svid' },
      ],
    }),
    "Talos' secrets": `certs:\n  k8s:\n    key: ${base64(newCa().keyPem)}\n  k8sserviceaccount:\n    key: ${base64(pem[traditional])}\n`,
    'a Talos machine configuration': `cluster:\n  ca:\n    crt: ${base64(newCa().pem)}\n  serviceAccount:\n    key: ${base64(pem[traditional])}\n---\nkind: HostnameConfig\n`,
    'an answer from AWS KMS': JSON.stringify({
      KeyId: 'k',
      PublicKey: base64(encodings('der').SPKI),
    }),
    'an answer from Google KMS': JSON.stringify({ pem: pem.SPKI }),
    'standard base64': JSON.stringify(key.jwk, (name, value) =>
      ['n', 'x', 'y'].includes(name) ? standard(value) : value,
    ),
  };

  test.each(Object.entries(texts))('as %s, however it is saved', async (_name, text) => {
    for (const [how, save] of Object.entries(SAVED))
      expect(await parseKeys(save(text)), how).toEqual(expected);
  });
  test.each(Object.entries(encodings('der')))('as %s in DER', async (_name, der) => {
    expect(await parseKeys(der)).toEqual(expected);
  });
});

test('a key with a kid of its own is published under both', async () => {
  const { jwk, kid } = signingKey();
  expect(
    (await parseKeys(Buffer.from(JSON.stringify({ ...jwk, kid: '~own' })))).map((key) => key.kid),
  ).toEqual([kid, '~own']);
});

const [one, two] = [signingKey('rsa'), signingKey()];
const [pemOf, derOf] = ['pem', 'der'].map(
  (format) => (key) => key.publicKey.export({ type: 'spki', format }),
);
const powerShell = SAVED['UTF-16 from PowerShell'];

test.each([
  ['UTF-16 appended to ASCII', join(pemOf(one), powerShell(pemOf(two)))],
  ['ASCII appended to UTF-16', join(powerShell(pemOf(one)), pemOf(two))],
  ['two files with byte-order marks', `\uFEFF${pemOf(one)}\uFEFF${pemOf(two)}`],
  ['two DER keys', join(derOf(one), derOf(two), '\n')],
  [
    'two DER keys in one PEM block',
    `-----BEGIN PUBLIC KEY-----\n${base64(join(derOf(one), derOf(two)))}\n-----END PUBLIC KEY-----`,
  ],
  ['two base64 values', `${base64(pemOf(one))}\n${base64(pemOf(two))}\n`],
  ['two SSH keys', sshLine(one.jwk) + sshLine(two.jwk)],
])('both keys are read from %s', async (_name, content) => {
  const keys = await parseKeys(Buffer.from(content));
  expect(keys.map(({ kid }) => kid)).toEqual([one.kid, two.kid].sort());
});

test('a kid that is a number keeps every digit', async () => {
  const kid = '7582912406172836451928374650';
  const text = JSON.stringify({ ...one.jwk, kid }).replace(`"${kid}"`, kid);
  expect((await parseKeys(Buffer.from(text))).map((key) => key.kid)).toEqual([kid, one.kid].sort());
});

test('a key that is left out is named', async () => {
  const skipped = [];
  const text = JSON.stringify([one.jwk, { ...two.jwk, use: 'enc' }]);
  await parseKeys(Buffer.from(text), { onSkip: (what) => skipped.push(what) });
  expect(skipped).toEqual(['key 2 is left out, because its use is "enc"']);
});

test("a certificate's bytes are handed on as they are, even if they are not DER", () => {
  const padded = join([0x30, 0x83, 0], newCa().der.subarray(2));
  expect(certificatesPem(readKeyFile(padded)).replace(/-.*-|\n/g, '')).toBe(base64(padded));
});

test('a file with no end is refused', () => {
  expect(() => readCertificates('/dev/zero')).toThrow('larger than 16 MiB');
});

const { privateKey, publicKey } = newKeys();
const spki = publicKey.export({ type: 'spki', format: 'pem' });
const encrypted = (type, format) =>
  privateKey.export({ type, format, cipher: 'aes-128-cbc', passphrase: 'secret' });

test.each([
  ['encrypted', encrypted('pkcs8', 'pem')],
  ['encrypted', encrypted('sec1', 'pem')],
  ['encrypted', encrypted('pkcs8', 'der')],
  ['it is empty', '\n'],
  ['no PEM or DER', 'ssh-rsa AAAA user@host'],
  [
    '"OPENSSH PRIVATE KEY"',
    '-----BEGIN OPENSSH PRIVATE KEY-----\nAAAA\n-----END OPENSSH PRIVATE KEY-----',
  ],
  ['block 2 is cut short', spki + spki.slice(0, 80)],
  ['no BEGIN line', spki.slice(30) + spki],
  ['damaged', spki.replace(/\n.{8}/, '\n')],
  ['at line 5, a key stands outside', spki + JSON.stringify(two.jwk)],
  ['a key stands outside', spki + sshLine(two.jwk)],
  ['a key stands outside', spki + base64(pemOf(two))],
  ['a key stands outside', join(spki, derOf(two))],
  ['is not a DER key', join(derOf(two), spki)],
  ['a key stands outside', spki + pemOf(two).replaceAll('-----', '\u2014\u2013')],
  ['at line 5, PEM block 2 is commented out', spki + pemOf(two).replace(/^/gm, '# ')],
  ['what follows its first 91 bytes', join(derOf(two), derOf(one).subarray(0, 100))],
  ['DER that is cut short', derOf(one).subarray(0, 100)],
  ['line 2 is not a whole', sshLine(one.jwk) + sshLine(two.jwk).slice(0, 100)],
  ['line 1 holds two SSH keys', sshLine(one.jwk).trim() + sshLine(two.jwk)],
  ['PKCS#7', der(0x30, Buffer.from('06092a864886f70d010702', 'hex'))],
  ['PKCS#12', der(0x30, der(2, [3]), der(0x30, Buffer.from('06092a864886f70d010701', 'hex')))],
  ['Java keystore', Buffer.from('feedfeed00000002', 'hex')],
  [
    '"Secret" object.*"ca.crt", "tls.key"',
    `kind: Secret\ndata:\n  ca.crt: ${base64(newCa().pem)}\n  tls.key: ${base64(spki)}`,
  ],
  ['give it to --from-cluster', 'kind: Config'],
  [
    'key 2 has the kid "k", and so has a different key',
    JSON.stringify([one, two].map(({ jwk }) => ({ ...jwk, kid: 'k' }))),
  ],
  ['the kid of key 1 is not a string', JSON.stringify({ ...one.jwk, kid: true })],
  [
    'line 2, column 1: "keys" is repeated',
    `{"keys": [${JSON.stringify(one.jwk)}],\n"keys": [${JSON.stringify(two.jwk)}]}`,
  ],
  ['line 2, column 1: more follows', `${JSON.stringify(one.jwk)}\n${JSON.stringify(two.jwk)}`],
  ['not all in UTF-8', join(JSON.stringify(one.jwk), powerShell(JSON.stringify(two.jwk)))],
  ['line 1, column 2: U.201C', '{\u201ckeys\u201d: []}'],
  ['not valid JSON at line 1', '{"keys": ['],
  ['no signing key', '{"keys": null}'],
  ['symmetric', '{"kty":"oct","k":"c2VjcmV0"}'],
  ['use its jwks_uri', '{"jwks_uri":"https://example.com/keys"}'],
  ['1024 bits', newKeys('rsa', 1024).publicKey.export({ type: 'spki', format: 'pem' })],
])('a source is refused as %s', async (cause, content) => {
  await expect(parseKeys(Buffer.from(content))).rejects.toThrow(new RegExp(cause));
});
