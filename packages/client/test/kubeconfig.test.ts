import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { renderKubeconfig } from '#api';
import { newCa, newLeaf } from '../../../e2e/support/certificates.js';
import { tempFile } from '../../../e2e/support/processes.js';
import { loadKubeconfig } from '../src/kubeconfig/connection.js';
import { proxyFor } from '../src/proxy/choose.js';
import { podConnection } from '../src/publish/sources.js';
import { SAVED } from './saved.js';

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
      renderKubeconfig({
        ...access,
        name: 'node',
        key: leaf.keys.privateKey.export({
          type: 'pkcs8',
          format: 'pem',
          cipher: 'aes-128-cbc',
          passphrase: 'secret',
        }),
      }),
    ],
    [
      'credential plugin',
      text.replace(
        /client-certificate-data: .*/,
        'exec: {apiVersion: client.authentication.k8s.io/v1, command: x}',
      ),
    ],
    ['namespace: must be a string', text.replace('namespace: ns', 'namespace: 2024')],
    ['no-break or invisible space', text.replace(/ +namespace/, '\u00a0\u00a0namespace')],
    ['2 YAML documents', `${text}---\n${text}`],
    ['duplicated mapping key', text + text],
  ])('is refused as %s', (cause, content) => {
    expect(() => loadKubeconfig(tempFile('config', content))).toThrow(cause);
  });

  test("gives way to a pod's service account when there is none", () => {
    const account = dirname(tempFile('token', 'secret\n'));
    writeFileSync(join(account, 'ca.crt'), ca.pem);
    const env = { KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '6443' };
    expect(podConnection(env, account)).toEqual({
      url: 'https://[::1]:6443',
      serverCa: ca.pem,
      token: 'secret',
    });
  });
});

test.each([
  ['example.com', 'example.com', true],
  ['example.com', 'a.example.com', true],
  ['example.com', 'badexample.com', false],
  ['.example.com', 'example.com', false],
  ['*.EXAMPLE.com', 'a.example.com', true],
  ['example.com:443', 'example.com', true],
  ['example.com:80', 'example.com', false],
  ['10.0.0.0/8', '10.1.2.3', true],
  ['10.0.0.0/8', '11.1.2.3', false],
  ['10.0.0.0/99,,:80', '10.1.2.3', false],
  ['fd00::/8', '[fd00::1]', true],
  ['[fd00::1]:6443', '[fd00:0::1]:6443', true],
  ['', 'localhost', true],
])('no_proxy=%s exempts %s: %s', (no_proxy, host, exempt) => {
  const proxy = proxyFor(new URL(`https://${host}`), undefined, { HTTPS_PROXY: 'p:1', no_proxy });
  expect(proxy?.href).toBe(exempt ? undefined : 'http://p:1/');
});

test('a proxy of an unknown kind is refused without showing its password', () => {
  const env = { https_proxy: 'ftp://me:secret@p' };
  expect(() => proxyFor(new URL('https://a.example'), undefined, env)).toThrow(
    /^https_proxy is not an http, https or socks5 URL$/,
  );
});
