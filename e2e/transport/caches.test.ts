// Behind a real nginx that caches.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newServerCert } from '../support/certificates.js';
import { request } from '../support/http.js';
import { freePort, Process, ROOT, tempDir, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

const [member, key] = [new Universe().member(), signingKey()];
const { id } = member.universe;

async function startNginx(inHttp, inServer) {
  const [folder, port, { pem, keyPem }] = [tempDir(), await freePort(), newServerCert()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder};`,
  );
  const config = `daemon off; master_process off; pid nginx.pid; events {}
    http { access_log off; ${temporary.join(' ')} ${inHttp.replace(/\/var\/\S+/, join(folder, 'cache'))}
      server { listen 127.0.0.1:${port} ssl; ssl_certificate tls.crt; ssl_certificate_key tls.key;
        add_header X-Cache $upstream_cache_status; ${inServer} } }`;
  for (const [name, text] of Object.entries({ 'tls.crt': pem, 'tls.key': keyPem, config }))
    writeFileSync(join(folder, name), text);
  const nginx = new Process(tool('nginx'), ['-p', folder, '-c', 'config', '-e', 'stderr']);
  await nginx.until('an answer', () => request({ port }, '/'));
  return { port };
}

test("without --public-url, a cache does not serve one client's Host to another", async () => {
  const replica = await Replica.start();
  await member.apply(replica, { oidc: { keys: [key.jwk] } });
  const front = await startNginx(
    'proxy_cache_path /var/cache keys_zone=all:1m;',
    `location / { proxy_pass ${replica.url}; proxy_set_header Host $host; proxy_cache all; }`,
  );
  const ask = (host) => member.universe.configuration(front, { headers: { host } });
  await expect.poll(async () => (await ask('wrong.example')).headers['x-cache']).toBe('HIT');
  expect((await ask('right.example')).body.issuer).toBe(`https://right.example/${id}/`);
});

test("the manual's nginx serves the last keys while the replica answers 503, or is down", async () => {
  const port = await freePort();
  const replica = await Replica.start([
    `--public-listen=127.0.0.1:${port}`,
    '--public-url=https://example.com/oidc',
    '--public-max-age=1s',
  ]);
  await member.apply(replica, { oidc: { keys: [key.jwk] } });
  const page = readFileSync(join(ROOT, 'docs/production.md'), 'utf8');
  const [inHttp, inServer] = /```nginx\n(.*?)```/s.exec(page)[1].split('\n\n');
  const front = await startNginx(inHttp, inServer.replace('8080', port));
  const path = `/oidc/${id}/openid/v1/jwks`;
  const served = async () => {
    const { headers, text } = await request(front, path);
    return [headers['x-cache'], text.includes(key.kid)];
  };
  expect(await served()).toEqual(['MISS', true]);

  await replica.process.kill();
  await expect.poll(served).toEqual(['STALE', true]);
  await replica.up(false, [`--etcd-endpoints=http://127.0.0.1:${await freePort()}`]);
  expect((await request(replica, path)).status).toBe(503);
  expect(await served()).toEqual(['STALE', true]);
});
