// Clusters and proxies of the tests' own, all on loopback.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { ext, newServerCert, serverCa } from '../support/certificates.js';
import { onCleanUp, tempFile } from '../support/processes.js';
import { serve } from '../support/web.js';

export const DEFAULT_ISSUER = 'https://kubernetes.default.svc.cluster.local';
export const base64 = (text) => Buffer.from(text).toString('base64');

/** Proxy variables never apply to 127.0.0.1. This address reaches it too, and they do apply. */
export const PROXIED_HOST = '0.0.0.0';

/** A kubeconfig with one context for each member of `contexts`, of which the first is current. */
export function kubeconfigOf(contexts) {
  const entries = (kind, pick) =>
    Object.entries(contexts).map(([name, settings]) => ({ name, [kind]: pick(settings, name) }));
  return {
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': Object.keys(contexts)[0],
    clusters: entries('cluster', ({ server, cluster }) => ({
      server,
      'certificate-authority-data': base64(serverCa.pem),
      ...cluster,
    })),
    users: entries('user', ({ user = { token: 'secret' } }) => user),
    contexts: entries('context', ({ namespace }, name) => ({
      cluster: name,
      user: name,
      namespace,
    })),
  };
}

export const jsonFile = (value) => tempFile('config', JSON.stringify(value));

/** Serves what a kube-apiserver does. `keys` is a list, or a function of the request. */
export async function mockCluster(keys, issuer = DEFAULT_ISSUER) {
  const cluster = { keys, issuer, reads: 0 };
  const names = ext.names('127.0.0.1', PROXIED_HOST, 'cluster.test');
  const chain = [newServerCert({ extensions: [ext.usage('serverAuth'), names] })];
  const answer = (request, response) => {
    if (request.url !== '/openid/v1/jwks') {
      if (typeof cluster.issuer === 'number') return void response.writeHead(cluster.issuer).end();
      return { issuer: cluster.issuer };
    }
    cluster.reads++;
    const held = typeof cluster.keys === 'function' ? cluster.keys(request) : cluster.keys;
    return { keys: held.map(({ jwk, kid }) => ({ ...jwk, kid })) };
  };
  const { url, port } = await serve(answer, {
    chain,
    requestCert: true,
    rejectUnauthorized: false,
  });
  const kubeconfig = jsonFile(kubeconfigOf({ prod: { server: url } }));
  return Object.assign(cluster, { url, port, kubeconfig });
}

/** RFC 1928 and RFC 1929. Resolves with the login and the target. */
async function greetSocks(socket) {
  const next = async () => (await once(socket, 'data'))[0];
  const wantsLogin = (await next()).subarray(2).includes(2);
  socket.write(Buffer.from([5, wantsLogin ? 2 : 0]));
  let login = '';
  if (wantsLogin) {
    const bytes = await next();
    login = `${bytes.subarray(2, 2 + bytes[1])}:${bytes.subarray(3 + bytes[1])}`;
    socket.write(Buffer.from([1, 0]));
  }
  const request = await next();
  const host = request[3] === 1 ? request.subarray(4, 8).join('.') : request.subarray(5, -2);
  return [login, `${host}:${request.readUInt16BE(request.length - 2)}`];
}

/** Takes every host name for 127.0.0.1, and records `login@host` for each tunnel. */
export async function mockProxy(scheme = 'http', refusal?) {
  const seen = new Set();
  const relay = (socket, login, target, greeting) => {
    const [host, port] = target.split(':');
    seen.add(`${login}@${host}`);
    const upstream = connect(Number(port), '127.0.0.1', () => {
      socket.write(greeting);
      socket.pipe(upstream).pipe(socket);
    });
    upstream.on('error', () => socket.destroy());
    socket.on('close', () => upstream.destroy());
  };
  const { pem: cert, keyPem: key } = newServerCert();
  const server = {
    http: () => createHttpServer(),
    https: () => createHttpsServer({ cert, key }),
    socks5: () =>
      createServer(async (socket) => {
        const [login, target] = await greetSocks(socket);
        relay(socket, login, target, Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
      }),
  }[scheme]();
  server.on('connection', (socket) => socket.on('error', () => undefined));
  server.on('connect', ({ url, headers }, socket) => {
    if (refusal) return void socket.end(`HTTP/1.1 ${refusal} No\r\n\r\n`);
    const login = Buffer.from(headers['proxy-authorization']?.slice(6) ?? '', 'base64');
    relay(socket, login, url, 'HTTP/1.1 200 OK\r\n\r\n');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  const address = `127.0.0.1:${server.address().port}`;
  return { seen, address, url: `${scheme}://${address}` };
}
