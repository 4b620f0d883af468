// Behind a real balancer and a real proxy that ends TLS.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { createRemoteJWKSet, customFetch, jwtVerify } from 'jose';
import * as oidc from 'openid-client';
import { beforeAll, describe, expect, test } from 'vitest';
import { newServerCert, serverCa } from '../support/certificates.js';
import { agentFor, request } from '../support/http.js';
import { freePort, Process, run, SERVER, tempDir, tempFile, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { applyHead } from '../support/socket.js';
import { API, signingKey, Universe } from '../support/universe.js';
import { signToken } from '../support/verifier.js';

const newMember = () => new Universe().member();

describe('--proxy-protocol', () => {
  let server, unlisting;
  const ports = {};
  // Only Linux has more loopback addresses than one, so HAProxy is told each client's.
  const FRONTS = {
    v1: ['192.0.2.1', 'send-proxy'],
    v2: ['192.0.2.2', 'send-proxy-v2 proxy-v2-options crc32c,unique-id'],
    'v1 over IPv6': ['2001:db8:1::1', 'send-proxy'],
    'v2 over IPv6': ['2001:db8:2::1', 'send-proxy-v2'],
  };

  beforeAll(async () => {
    [server, unlisting] = await Promise.all([
      Replica.start([
        '--proxy-protocol=fd00::/8,127.0.0.0/8',
        '--new-universe-burst=1',
        '--new-universe-rate=0.001',
        '--handshake-timeout=5s',
      ]),
      Replica.start(['--proxy-protocol=10.0.0.0/8']),
    ]);
    let config = 'global\n maxconn 100\ndefaults\n mode tcp\n unique-id-format %ci:%cp\n';
    const listen = async (name, source, to, options) => {
      ports[name] = { port: await freePort() };
      const kind = source.includes(':') ? 'ipv6' : 'ipv4';
      config += `listen p${ports[name].port}
        bind 127.0.0.1:${ports[name].port}
        tcp-request connection set-src ${kind}(${source})
        server one 127.0.0.1:${to.port} ${options}\n`;
    };
    for (const [name, [source, options]] of Object.entries(FRONTS)) {
      await listen(name, source, server, options);
      await listen(`unlisted ${name}`, source, unlisting, options);
    }
    // This check finishes a handshake after a LOCAL header.
    await listen('checked', '192.0.2.9', server, 'send-proxy-v2 check check-ssl verify none');
    const haproxy = new Process(tool('haproxy'), ['-db', '-f', tempFile('haproxy.cfg', config)]);
    await haproxy.until('an answer', () => request(ports.checked, '/'));
  });

  const auditedAddress = async ({ universe }) => {
    const line = () => server.logs('audit').find((each) => each.universe === universe.id);
    await expect.poll(line).toBeDefined();
    return line().address;
  };

  test.each([
    ['v1', '192.0.2.1'],
    ['v2', '192.0.2.2'],
    ['v1 over IPv6', '2001:db8:1:0::/64'],
    ['v2 over IPv6', '2001:db8:2:0::/64'],
  ])("HAProxy's %s gives the audit log and the limits the client's address", async (name, seen) => {
    // Each address may found one universe, so these would refuse each other if they shared one.
    const member = newMember();
    expect((await member.apply(ports[name])).status).toBe(201);
    expect(await auditedAddress(member)).toBe(seen);
    expect((await newMember().apply(ports[name])).body).toMatchObject({
      code: 429,
      message: expect.stringContaining('--new-universe'),
    });
    expect((await member.universe.jwks(ports[name])).status).toBe(200);
  });

  test('a header from an address that is not listed is refused', async () => {
    for (const name of Object.keys(FRONTS))
      await expect(newMember().apply(ports[`unlisted ${name}`]), name).rejects.toThrow();
    expect((await newMember().apply(unlisting)).status).toBe(201);
    expect(await unlisting.metric('discovery_endpoints')).toBe(1);
  });

  test('a listed address that sends no header is refused, and the log says why', async () => {
    await expect(request(server, '/', { agent: agentFor() })).rejects.toThrow();
    await expect
      .poll(() => server.logs('refused').filter(({ reason }) => reason === 'proxy_header'))
      .toMatchObject([{ address: '127.0.0.1', detail: expect.stringContaining('no PROXY') }]);
  });

  test("a LOCAL header that comes a byte at a time leaves the connection's own address", async () => {
    const member = newMember();
    const socket = connect({ port: server.port, host: '127.0.0.1', noDelay: true });
    for (const byte of Buffer.from('\r\n\r\n\0\r\nQUIT\n\x20\0\0\0', 'latin1'))
      await new Promise((resolve) => socket.write(Buffer.of(byte), () => setTimeout(resolve, 2)));
    const secure = connectTls({
      socket,
      ca: serverCa.pem,
      servername: 'localhost',
      cert: member.chain.map(({ pem }) => pem).join(''),
      key: member.chain[0].keyPem,
    });
    const body = JSON.stringify(member.manifest());
    secure.write(applyHead(member, body.length) + body);
    expect(String(await once(secure, 'data'))).toMatch(/^HTTP\/1.1 201/);
    secure.destroy();
    expect(await auditedAddress(member)).toBe('127.0.0.1');
  });

  test('the handshake timeout covers the header, however it drips', async () => {
    const sockets = ['', 'PROXY UNKNOWN\r\n', '\r\n\r\n\0\r\nQUIT\n\x21\x11\xff\xff'].map(
      (text) => {
        const socket = connect(server.port, '127.0.0.1').on('error', () => undefined);
        socket.resume().write(text, 'latin1');
        return socket;
      },
    );
    const drip = setInterval(() => sockets[2].write('x'), 200);
    await Promise.all(sockets.map((each) => new Promise((done) => each.on('close', done))));
    clearInterval(drip);
    expect(await server.metric('discovery_refusals_total', 'handshake_timeout')).toBe(3);
  });
});

describe('--public-listen and a --public-url with a path', () => {
  let server, front, base, plain;
  const [member, key] = [newMember(), signingKey('rsa')];
  const { id } = member.universe;

  beforeAll(async () => {
    front = { port: await freePort() };
    const port = await freePort();
    [base, plain] = [`https://localhost:${front.port}/id/v1.0`, `http://127.0.0.1:${port}`];
    server = await Replica.start([`--public-url=${base}/`, `--public-listen=127.0.0.1:${port}`]);
    await member.apply(server, { oidc: { keys: [key.jwk] } });

    const [folder, { pem, keyPem }] = [tempDir(), newServerCert()];
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${folder};`,
    );
    const config = `daemon off; master_process off; pid nginx.pid; events {}
      http { access_log off; ${temporary.join(' ')}
        server { listen 127.0.0.1:${front.port} ssl; ssl_certificate tls.crt; ssl_certificate_key tls.key;
          location /id/v1.0/ { proxy_pass ${plain}; proxy_http_version 1.1; } } }`;
    for (const [name, text] of Object.entries({ 'tls.crt': pem, 'tls.key': keyPem, config }))
      writeFileSync(join(folder, name), text);
    const nginx = new Process(tool('nginx'), ['-p', folder, '-c', 'config', '-e', 'stderr']);
    await nginx.until('an answer', () => request(front, '/'));
  });

  test('openid-client and jose verify a token through nginx', async () => {
    // Node's own fetch cannot be given a CA.
    const fetchFront = async (url) => {
      expect(new URL(url).origin).toBe(new URL(base).origin);
      const { text, status, headers } = await request(front, new URL(url).pathname);
      return new Response(text, { status, headers });
    };
    const issuer = `${base}/${id}/`;
    const found = await oidc.discovery(new URL(issuer), 'sts', undefined, undefined, {
      [oidc.customFetch]: fetchFront,
    });
    const metadata = found.serverMetadata();
    expect(metadata.issuer).toBe(issuer);
    const keys = createRemoteJWKSet(new URL(metadata.jwks_uri), { [customFetch]: fetchFront });
    const verify = (token) => jwtVerify(token, keys, { issuer, audience: 'sts' });
    expect((await verify(signToken(key, issuer))).payload.sub).toMatch(/^system:serviceaccount/);
    const forged = signToken({ ...signingKey('rsa'), kid: key.kid }, issuer);
    await expect(verify(forged)).rejects.toThrow('signature');
  });

  test('every route is served with the path and without it', async () => {
    for (const prefix of ['', '/id/v1.0', '//id//v1.0/']) {
      for (const path of ['/openid/v1/jwks', '/.well-known/openid-configuration', member.path()]) {
        const url = `${prefix}/${id}${path}`;
        expect((await request(server, url, { agent: member.agent })).status, url).toBe(200);
      }
    }
    for (const prefix of ['/id', '/id/v1x0', '/id/v1.0x', '/id/v1.0/id/v1.0'])
      expect((await request(server, `${prefix}/${id}/openid/v1/jwks`)).status, prefix).toBe(404);
  });

  test('the plain port has no API and no metrics, and believes no header', async () => {
    for (const path of ['/metrics', '/readyz', `/${id}/version`, `/id/v1.0/${id}${API}`]) {
      const response = await fetch(plain + path);
      expect([response.status, await response.text()]).toEqual([
        404,
        expect.stringContaining('only the public documents'),
      ]);
    }
    const headers = { 'x-forwarded-host': 'a.example', 'x-forwarded-prefix': '/other' };
    const response = await fetch(`${plain}/${id}/.well-known/openid-configuration`, { headers });
    expect((await response.json()).issuer).toBe(`${base}/${id}/`);
  });

  test('SIGTERM closes the idle connections of the plain port too', async () => {
    expect((await server.process.kill('SIGTERM')).code).toBe(0);
    expect(server.process.stderr).not.toContain('normal form');
  });

  test('a URL that is not in its normal form is reported with the issuer that it gives', async () => {
    const typed = `https://Example.com:443/a/../${id}`;
    await server.up(true, [`--public-url=${typed}`]);
    const issuer = `https://example.com/${id}/<universe>/`;
    await expect
      .poll(() => server.process.stderr)
      .toContain(JSON.stringify({ typed, issuer }).slice(1, -1));
    // That path is also a universe's ID.
    await member.apply(server, { oidc: {} });
    for (const path of [`/${id}/openid/v1/jwks`, `/${id}/${id}/openid/v1/jwks`])
      expect((await request(server, path)).status, path).toBe(200);
  });
});

test.each([
  ['--public-listen=:0', 'needs --public-url'],
  ['--proxy-protocol=10.0.0.0/33', 'write networks such as'],
  ['--proxy-protocol=balancer.example', 'write networks such as'],
  ['--public-listen=0.0.0.0:0 --public-url=https://a.example', 'loopback only'],
])('%s is refused', async (flags, cause) => {
  const args = [SERVER, `--dev=${tempDir()}`, ...flags.split(' ')];
  expect(await run(process.execPath, args)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(cause),
  });
});
