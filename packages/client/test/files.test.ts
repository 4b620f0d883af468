import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { renderKubeconfig } from '#api';
import { certificate, newCa, newKeys, newLeaf } from '../../../e2e/support/certificates.js';
import { tempFile } from '../../../e2e/support/processes.js';
import { signingKey } from '../../../e2e/support/universe.js';
import { clusterConnection, parseKeys } from '../src/key-sources.js';
import { loadKubeconfig } from '../src/kubeconfig.js';

const SAVED = {
  clean: (text) => Buffer.from(text),
  'a byte-order mark': (text) => Buffer.from(`\uFEFF${text}`),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  'UTF-16 from PowerShell': (text) =>
    Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'big-endian UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'no final newline': (text) => Buffer.from(text.trimEnd()),
};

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
  ['not valid JSON', '{"keys": ['],
  ['no signing key', '{"keys": null}'],
  ['symmetric', '{"kty":"oct","k":"c2VjcmV0"}'],
  ['use its jwks_uri', '{"jwks_uri":"https://example.com/keys"}'],
  ['1024 bits', newKeys('rsa', 1024).publicKey.export({ type: 'spki', format: 'pem' })],
])('a source is refused as %s', async (cause, content) => {
  await expect(parseKeys(Buffer.from(content))).rejects.toThrow(cause);
});

describe('a kubeconfig', () => {
  const ca = newCa();
  const leaf = newLeaf(ca);
  const access = {
    url: `https://example.com/${ca.id}`,
    certificate: leaf.pem + ca.pem,
    key: leaf.keyPem,
    serverCa: ca.pem,
    namespace: 'ns',
  };
  const text = renderKubeconfig({ ...access, name: 'node' });

  test.each(Object.entries(SAVED))('with %s, inline or beside it', (_name, save) => {
    expect(loadKubeconfig(tempFile('config', save(text)))).toMatchObject(access);
    const path = tempFile(
      'config',
      save(text.replace(/client-key-data: .*/, 'client-key: my.key')),
    );
    writeFileSync(join(dirname(path), 'my.key'), save(leaf.keyPem));
    expect(loadKubeconfig(path)).toMatchObject(access);
  });

  test.each([
    ['not valid YAML at line', text.replace('users:', ' users')],
    ['not a kubeconfig', 'kind: Pod'],
    ['no context named "gone"', text.replace(/current-context: .*/, 'current-context: gone')],
    ['not an https URL', text.replace('https:', 'http:')],
    ['does not match', renderKubeconfig({ ...access, name: 'node', key: ca.keyPem })],
    [
      'client-key-data: the private key is encrypted',
      renderKubeconfig({ ...access, name: 'node', key: encrypted('pkcs8', 'pem') }),
    ],
    ['credential plugin', text.replace(/client-certificate-data: .*/, 'exec: {}')],
  ])('is refused as %s', (cause, content) => {
    expect(() => loadKubeconfig(tempFile('config', content))).toThrow(cause);
  });

  test("gives way to a pod's service account when there is none", () => {
    const account = dirname(tempFile('token', 'secret\n'));
    writeFileSync(join(account, 'ca.crt'), ca.pem);
    const env = { KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '6443' };
    expect(clusterConnection(env, account)).toEqual({
      url: 'https://[::1]:6443',
      serverCa: ca.pem,
      token: 'secret',
    });
    expect(clusterConnection({ ...env, KUBECONFIG: tempFile('config', text) }, account).url).toBe(
      access.url,
    );
  });
});
