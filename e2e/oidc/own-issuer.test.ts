// One issuer URL, served in turn by nginx, by the service and by a mirror, as the manual has it. A real
// Vault verifies the tokens of a real kube-apiserver throughout.
import { createPrivateKey } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { newServerCert, serverCa } from '../support/certificates.js';
import { ControlPlane } from '../support/control-plane.js';
import { request } from '../support/http.js';
import { blocks, keyOf, newKey, terminal } from '../support/manual.js';
import { unrunBlocks } from '../support/manual-ledger.js';
import {
  freePort,
  onCleanUp,
  Process,
  ROOT,
  tempDir,
  tempFile,
  tool,
  TOOLS,
} from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { Universe } from '../support/universe.js';
import { Vault } from '../support/vault.js';
import { signToken } from '../support/verifier.js';

/** Stands for a DNS record: new connections go to the port that it was last pointed at. */
async function hostName(target) {
  const [port, sockets] = [await freePort(), new Set()];
  const server = createServer((client) => {
    const upstream = connect(target, '127.0.0.1');
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => undefined));
    client.pipe(upstream).pipe(client);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const pointAt = (next) => {
    target = next;
    for (const socket of sockets) socket.destroy();
  };
  onCleanUp(() => (server.close(), pointAt(0)));
  return { port, pointAt };
}

async function staticHost(root) {
  const [folder, port, { pem, keyPem }] = [tempDir(), await freePort(), newServerCert()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const config = `daemon off; master_process off; pid nginx.pid; events {}
    http { access_log off; default_type application/json; ${temporary.join(' ')}
      server { listen 127.0.0.1:${port} ssl; ssl_certificate tls.crt; ssl_certificate_key tls.key; root ${root}; } }`;
  for (const [name, text] of Object.entries({ 'tls.crt': pem, 'tls.key': keyPem, config }))
    writeFileSync(join(folder, name), text);
  const nginx = new Process(tool('nginx'), ['-p', folder, '-c', 'config', '-e', 'stderr']);
  await nginx.until('an answer', () => request({ port }, '/'));
  return { port, stop: () => nginx.kill() };
}

const keyFile = ({ privateKey }) =>
  tempFile('sa.key', privateKey.export({ type: 'pkcs8', format: 'pem' }));

test('an issuer moves from nginx to the service, rotates its key, and moves to a mirror', async () => {
  const [bucket, cwd, member] = [tempDir(), tempDir(), new Universe().member('prod')];
  const [oldHost, newHost] = [await staticHost(bucket), await staticHost(join(cwd, 'site'))];
  const name = await hostName(oldHost.port);
  const issuer = `https://localhost:${name.port}`;
  const [cluster, vault, replica] = await Promise.all([
    ControlPlane.start([], { issuerFlags: [`--service-account-issuer=${issuer}`] }),
    Vault.start(),
    Replica.start([`--issuer=${issuer}=${member.universe.id}`]),
  ]);
  const first = keyOf(createPrivateKey(readFileSync(cluster.signingKey)));
  const document = JSON.parse(await cluster.kubectl('get --raw /.well-known/openid-configuration'));
  for (const [path, content] of Object.entries({
    '.well-known/openid-configuration': { ...document, jwks_uri: `${issuer}/keys.json` },
    'keys.json': { keys: [first.jwk] },
  })) {
    mkdirSync(dirname(join(bucket, path)), { recursive: true });
    writeFileSync(join(bucket, path), JSON.stringify(content));
  }

  const roots = tempFile('roots.crt', serverCa.pem);
  const env = {
    PATH: `${join(ROOT, 'dist/bin')}:${TOOLS}:${process.env.PATH}`,
    KUBECONFIG: cluster.kubeconfig,
    SSL_CERT_FILE: roots,
    CURL_CA_BUNDLE: roots,
    ISSUER: issuer,
    USUAL: `${replica.url}/${member.universe.id}/`,
    MEMBER: member.kubeconfig(replica),
  };
  const shell = terminal(cwd, env, { '::discovery.example.com:': `::127.0.0.1:${replica.port}` });
  const publish = (flags = '') =>
    shell(`discoveryctl publish --kubeconfig "$MEMBER" ${flags} --from-cluster`);
  const newToken = () => cluster.kubectl('create token app --audience vault');

  await cluster.kubectl('create serviceaccount app');
  const [role] = await vault.trust(
    await shell('discoveryctl trust vault "$ISSUER" --service-account default/app'),
  );
  const [tokens, failures] = [[await newToken()], []];
  const logInWithEach = async () => {
    for (const token of tokens) failures.push(...((await vault.login(role, token)).errors ?? []));
  };
  await logInWithEach();
  let moving = true;
  const logins = (async () => {
    for (; moving; await sleep(250)) await logInWithEach().catch((error) => failures.push(error));
  })();
  onCleanUp(() => (moving = false));

  expect(await publish()).toContain(`Issuer: ${issuer}\n\nThe cluster already signs`);
  const [compare, link] = blocks('docs/own-issuer.md#move-from-a-bucket');
  expect(await shell(compare)).toMatch(new RegExp(`"issuer":"${issuer}",.*"kid":"${first.kid}"`));
  name.pointAt(replica.port);
  await oldHost.stop();

  // Vault fetches only for a key that it lacks, so each new key proves who answers at the name.
  const second = keyFile(newKey());
  Object.assign(cluster, { signingKey: second, verifyingKeys: [cluster.signingKey, second] });
  await cluster.restart();
  await publish();
  tokens.push(await newToken());
  await logInWithEach();
  const status = await shell('discoveryctl status --kubeconfig "$MEMBER" --from-cluster -o json');
  expect(JSON.parse(status)).toMatchObject({ issuer, problems: [] });
  const doctor =
    'kubectl create token app | discoveryctl doctor "$ISSUER" --kubeconfig "$MEMBER" --token-file -';
  expect(await shell(doctor)).toMatch(/verified.*\nok +policy +the token's key is published\n$/);

  const third = newKey();
  await publish(keyFile(third));
  expect(await shell(link)).toContain(`Keys, at ${env.USUAL}openid/v1/jwks`);
  await shell(blocks('docs/own-issuer.md#leave'));
  name.pointAt(newHost.port);
  await replica.process.kill();
  tokens.push(signToken(third, issuer, {}, { aud: 'vault' }));
  await logInWithEach();
  expect(await shell('discoveryctl doctor "$ISSUER"')).toContain('3 usable');

  moving = false;
  await logins;
  expect(failures).toEqual([]);
  expect(unrunBlocks('own-issuer')).toEqual([]);
}, 400_000);
