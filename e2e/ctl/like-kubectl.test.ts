// Each set-up goes through real kubectl and through discoveryctl, which must end up alike.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, test } from 'vitest';
import { newCa, newLeaf, newServerCert, serverCa } from '../support/certificates.js';
import { run, tempDir, tempFile, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { serve } from '../support/web.js';
import { base64, jsonFile, kubeconfigOf, mockCluster, mockProxy, PROXIED_HOST } from './network.js';
import { attempt, publicPem } from './support.js';

const key = signingKey();
const client = newLeaf(newCa(), { cn: 'alice' });
let replica, member, a, b;

/** The `kid` that it serves says which cluster was reached, and by whom. */
const witness = (name) =>
  mockCluster(({ headers, socket }) => {
    const identity = [
      socket.getPeerCertificate().subject?.CN,
      ...['authorization', 'impersonate-user', 'impersonate-group'].map((each) => headers[each]),
    ];
    return [{ ...key, kid: [name, ...identity].filter(Boolean).join(' ') }];
  });

beforeAll(async () => {
  [replica, a, b] = await Promise.all([Replica.start(), witness('A'), witness('B')]);
  member = new Universe().member().kubeconfig(replica);
});

const both = () => ({ a: { server: a.url }, b: { server: b.url, user: { token: 'other' } } });
const list = (...configs) => ({ KUBECONFIG: configs.map(jsonFile).join(':') });
const asUser = (user) => ({ env: list(kubeconfigOf({ a: { server: a.url, user } })) });

/** Files in a new folder. The result is the path of the first. */
function folderWith(files) {
  const folder = tempDir();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: 0o755 });
  }
  return join(folder, Object.keys(files)[0]);
}

const intermediate = newCa({ cn: 'kubernetes', issuer: newCa({ cn: 'company root' }) });
const leaf = newServerCert({ issuer: intermediate });

/** A cluster that sends `chain`, in a kubeconfig whose CA is `trusted`. */
async function sending(chain, trusted, env = {}) {
  const { url } = await serve(() => ({ keys: [{ ...key.jwk, kid: 'reached' }] }), { chain });
  const cluster = { 'certificate-authority-data': trusted && base64(trusted.pem) };
  return { env: { ...list(kubeconfigOf({ a: { server: url, cluster } })), ...env } };
}

const EXEC = 'client.authentication.k8s.io/v1';
function plugin(status, exec = {}, user = {}) {
  const settings = { apiVersion: EXEC, command: './bin/login', interactiveMode: 'Never', ...exec };
  const extensions = [{ name: 'client.authentication.k8s.io/exec', extension: { tenant: 't' } }];
  const config = kubeconfigOf({
    a: { server: a.url, cluster: { extensions }, user: { ...user, exec: settings } },
  });
  const script = `#!${process.execPath}
    const { apiVersion, spec } = JSON.parse(process.env.KUBERNETES_EXEC_INFO);
    console.log(JSON.stringify({ apiVersion, kind: 'ExecCredential', status: ${status} }));`;
  return {
    env: { KUBECONFIG: folderWith({ config: JSON.stringify(config), 'bin/login': script }) },
  };
}

const yaml = (cluster) => ({
  env: {
    KUBECONFIG: tempFile(
      'config',
      `current-context: x
clusters:
- name: base
  cluster: &base {server: "${b.url}", certificate-authority-data: ${base64(serverCa.pem)}}
- name: c
  cluster: ${cluster}
users: [{name: u, user: {token: secret}}, {name: v, user: {token: other}}]
shared: &shared {cluster: c, user: u}
contexts: [{name: x, context: {<<: *shared}}]`,
    ),
  },
});

async function proxied(scheme, variables, { host = PROXIED_HOST, cluster } = {}) {
  const proxy = await mockProxy(scheme);
  const server = `https://${host}:${a.port}`;
  const config = kubeconfigOf({ a: { server, cluster: cluster?.(proxy) } });
  return { proxy, env: { ...list(config), ...variables(proxy) } };
}
const exempting = (entry) => () =>
  proxied('http', ({ url }) => ({ HTTPS_PROXY: url, NO_PROXY: entry() }));

const environment = (env) => ({
  ...Object.fromEntries(
    ['HTTPS_PROXY', 'https_proxy', 'NO_PROXY', 'no_proxy', 'KUBECONFIG'].map((name) => [
      name,
      undefined,
    ]),
  ),
  HOME: tempDir(),
  ...env,
});

const DIRECT = 'A Bearer secret';
const VIA = `${DIRECT} via @${PROXIED_HOST}`;

// prettier-ignore
test.concurrent.for([
  ['a later file sets the current context', 'B Bearer other', () => ({ env: list({ ...kubeconfigOf({ a: both().a }), 'current-context': '' }, kubeconfigOf({ b: both().b })) })],
  ['the first file holds only the current context', 'B Bearer other', () => ({ env: list({ 'current-context': 'b' }, kubeconfigOf(both())) })],
  ['the first file with a name gives the whole entry', 'B Bearer secret', () => ({ env: list({ clusters: kubeconfigOf({ a: both().b }).clusters }, kubeconfigOf({ a: { server: a.url, cluster: { 'tls-server-name': 'wrong.test' } } })) })],
  ['missing, empty and unnamed files in the list', DIRECT, () => ({ env: { KUBECONFIG: `${tempDir()}/gone::${tempFile('empty', '')}:${jsonFile(kubeconfigOf(both()))}` } })],
  ['paths are relative to their own file', 'A Bearer filed', () => ({ env: { KUBECONFIG: `${jsonFile({ ...kubeconfigOf(both()), users: [] })}:${folderWith({ config: JSON.stringify({ users: [{ name: 'a', user: { token: 'inline', tokenFile: 'token' } }] }), token: 'filed\n' })}` } })],
  ['--context', 'B Bearer other', () => ({ env: list(kubeconfigOf(both())), flags: ['--context', 'b'] })],
  ['~/.kube/config, also in a pod', DIRECT, () => ({ env: { HOME: dirname(dirname(folderWith({ '.kube/config': JSON.stringify(kubeconfigOf(both())) }))), KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: String(b.port) } })],
  ['a merge key, then a setting', DIRECT, () => yaml(`{<<: *base, server: "${a.url}"}`)],
  ['a setting, then a merge key', 'B Bearer secret', () => yaml(`{server: "${a.url}", <<: *base}`)],
  ['yes for true', DIRECT, () => yaml(`{server: "${a.url}", insecure-skip-tls-verify: yes}`)],
  ['a CA that is an intermediate', 'reached', () => sending([leaf], intermediate)],
  ['the same, also sent by the server', 'reached', () => sending([leaf, intermediate], intermediate)],
  ["the server's own certificate as the CA", 'reached', () => sending([leaf], leaf)],
  ["no CA, and the system's roots", 'reached', () => sending([leaf], undefined, { SSL_CERT_FILE: tempFile('roots', intermediate.pem) })],
  ['a client certificate', 'A alice', () => asUser({ 'client-certificate-data': base64(client.pem), 'client-key-data': base64(client.keyPem) })],
  ['a password', `A Basic ${base64('bob:pw')}`, () => asUser({ username: 'bob', password: 'pw' })],
  ['impersonation', `${DIRECT} carol x, y`, () => asUser({ token: 'secret', as: 'carol', 'as-groups': ['x', 'y'] })],
  ['a plugin with arguments and variables', 'A Bearer one-two-false', () => plugin('{ token: [process.argv[2], process.env.WORD, spec.interactive].join("-") }', { args: ['one'], env: [{ name: 'WORD', value: 'two' }] })],
  ['a v1beta1 plugin that is told of the cluster', 'A Bearer t-https', () => plugin('{ token: `${spec.cluster.config.tenant}-${spec.cluster.server.slice(0, 5)}` }', { apiVersion: `${EXEC}beta1`, provideClusterInfo: true })],
  ['a plugin that gives a certificate', 'A alice', () => plugin(JSON.stringify({ clientCertificateData: client.pem, clientKeyData: client.keyPem }))],
  ['a token beside a plugin', DIRECT, () => plugin('process.exit(1)', {}, { token: 'secret' })],
  ['HTTPS_PROXY', VIA, () => proxied('http', ({ url }) => ({ HTTPS_PROXY: url }))],
  ['https_proxy with no scheme', VIA, () => proxied('http', ({ address }) => ({ https_proxy: address }))],
  ['HTTPS_PROXY before https_proxy', VIA, () => proxied('http', ({ url }) => ({ HTTPS_PROXY: url, https_proxy: `http://127.0.0.1:${b.port}` }))],
  ['a proxy with a password', `${DIRECT} via me:p@ss@${PROXIED_HOST}`, () => proxied('http', ({ address }) => ({ HTTPS_PROXY: `http://me:p%40ss@${address}` }))],
  ['a name that only the proxy knows', `${DIRECT} via @cluster.test`, () => proxied('http', ({ url }) => ({ HTTPS_PROXY: url }), { host: 'cluster.test' })],
  ['an https proxy', VIA, () => proxied('https', ({ url }) => ({ HTTPS_PROXY: url }))],
  ['a SOCKS5 proxy with a password, and a name', `${DIRECT} via me:pw@cluster.test`, () => proxied('socks5', ({ address }) => ({ HTTPS_PROXY: `socks5://me:pw@${address}` }), { host: 'cluster.test' })],
  ['proxy-url, whatever NO_PROXY says', `${DIRECT} via @127.0.0.1`, () => proxied('socks5', () => ({ NO_PROXY: '*' }), { host: '127.0.0.1', cluster: ({ url }) => ({ 'proxy-url': url }) })],
  ['HTTP_PROXY and ALL_PROXY do not count', DIRECT, () => proxied('http', ({ url }) => ({ HTTP_PROXY: url, ALL_PROXY: url }))],
  ['loopback is exempt', DIRECT, () => proxied('http', ({ url }) => ({ HTTPS_PROXY: url }), { host: '127.0.0.1' })],
  ['NO_PROXY with a range', DIRECT, exempting(() => 'other.test, 0.0.0.0/8')],
  ['NO_PROXY with the port', DIRECT, exempting(() => `${PROXIED_HOST}:${a.port}`)],
  ['NO_PROXY with another port', VIA, exempting(() => `${PROXIED_HOST}:1`)],
])('the source cluster: %s', async ([, expected, setUp], { expect }) => {
  const { env, flags = [], proxy } = await setUp();
  const options = { env: environment(env) };
  const route = (kid) => {
    const text = [kid, ...(proxy?.seen ?? [])].join(' via ');
    proxy?.seen.clear();
    return text;
  };
  const theirs = await run(tool('kubectl'), ['get', '--raw', '/openid/v1/jwks', ...flags], options);
  expect(theirs.code, theirs.stderr).toBe(0);
  expect(route(JSON.parse(theirs.stdout).keys[0].kid)).toBe(expected);
  const ours = await attempt(['publish', '--kubeconfig', member, '--from-cluster', '-o', 'json', ...flags], options);
  expect(ours.code, ours.stderr).toBe(0);
  expect(route(JSON.parse(ours.stdout).kids[0])).toBe(expected);
});

// prettier-ignore
test.concurrent.for([
  ['the current context of a later file', 'two/second', (config) => ({ env: list({ ...config, 'current-context': '' }, { 'current-context': 'two' }) })],
  ['--context', 'two/second', (config) => ({ env: list(config), flags: ['--context', 'two'] })],
  ['--namespace over the context', 'two/mine', (config) => ({ env: list(config), flags: ['--context', 'two', '--namespace', 'mine'] })],
  ['--kubeconfig over the variable', 'one/default', (config) => ({ env: list({ 'current-context': 'two' }), flags: ['--kubeconfig', jsonFile(config)] })],
  ['a namespace from a merge key', 'one/merged', (config) => ({ env: { KUBECONFIG: `${tempFile('config', 'x: &x {namespace: merged}\ncontexts: [{name: one, context: {<<: *x, cluster: one, user: one}}]')}:${jsonFile(config)}` } })],
  ['proxy-url', 'one/default via @127.0.0.1', (config, { url }) => ({ env: list({ ...config, clusters: [{ name: 'one', cluster: { ...config.clusters[0].cluster, 'proxy-url': url } }] }) })],
])('the member: %s', async ([, expected, setUp], { expect }) => {
  const [universe, proxy] = [new Universe(), await mockProxy()];
  const access = (name, namespace) => {
    const { clusters, users } = JSON.parse(readFileSync(universe.member(name).kubeconfig(replica), 'utf8'));
    return { server: clusters[0].cluster.server, user: users[0].user, namespace };
  };
  const { env, flags = [] } = setUp(kubeconfigOf({ one: access('one'), two: access('two', 'second') }), proxy);
  const options = { env: environment(env), input: publicPem(key) };

  const ours = await attempt(['publish', '-', '-o', 'json', ...flags], options);
  expect(ours.code, ours.stderr).toBe(0);
  const { name, namespace } = JSON.parse(ours.stdout);
  expect([`${name}/${namespace}`, ...proxy.seen].join(' via ')).toBe(expected);
  proxy.seen.clear();
  // Only the same member, in the same namespace of the same universe, can delete the object.
  const theirs = await run(tool('kubectl'), ['delete', 'discoveryendpoint', name, '--wait=false', ...flags], options);
  expect(theirs.code, theirs.stderr).toBe(0);
  expect([`${name}/${namespace}`, ...proxy.seen].join(' via ')).toBe(expected);
});

// prettier-ignore
test.concurrent.for([
  ['no context named "gone"', () => ({ env: list(kubeconfigOf(both())), flags: ['--context', 'gone'] })],
  ['two clusters named "a"', () => ({ env: list({ ...kubeconfigOf(both()), clusters: [0, 1].flatMap(() => kubeconfigOf(both()).clusters) }) })],
  ['"./bin/login" ended with 3', () => plugin('process.exit(3)')],
  ['"no-such-plugin" is not installed: see the wiki', () => plugin('', { command: 'no-such-plugin', installHint: 'see the wiki' })],
  ['name the CA', () => sending([leaf, intermediate], newCa({ cn: 'sibling', issuer: serverCa }))],
  ['unable to get local issuer', () => sending([leaf], serverCa, { SSL_CERT_FILE: tempFile('roots', intermediate.pem) })],
  ['serves no JWKS (HTTP 404). kube-apiserver serves none if', async () => ({ env: list(kubeconfigOf({ a: { server: (await serve((_request, response) => void response.writeHead(404).end())).url } })) })],
  ['gave neither a token nor a certificate', () => plugin('{}')],
  ['needs a terminal', () => plugin('{ token: "x" }', { interactiveMode: 'Always' })],
  ['it answered HTTP 407', async () => { const { url } = await mockProxy('http', 407); return proxied('http', () => ({ HTTPS_PROXY: url })); }],
  ["does not match certificate's altnames", () => proxied('http', ({ url }) => ({ HTTPS_PROXY: url }), { host: '0.0.0.1' })],
])('both refuse, and discoveryctl says: %s', async ([cause, setUp], { expect }) => {
  const { env, flags = [] } = await setUp();
  const options = { env: environment(env) };
  expect((await run(tool('kubectl'), ['get', '--raw', '/openid/v1/jwks', ...flags], options)).code).toBe(1);
  expect(await attempt(['publish', '--kubeconfig', member, '--from-cluster', ...flags], options)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
});
