// A connection to a server through a proxy. TLS with the server then runs inside it.
import { once } from 'node:events';
import { request as plainRequest, type IncomingMessage } from 'node:http';
import { request as secureRequest } from 'node:https';
import { connect, isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '#api';
import { NetworkError, ProxyError } from '../errors.js';
import { hostOf } from './choose.js';

export interface TunnelOptions {
  /** For an https proxy. kubectl gives it the same CA and certificate as the server. */
  tls: Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'rejectUnauthorized'>;
  timeout: number;
  signal: AbortSignal | undefined;
}

/** Not https-proxy-agent: it hands on a proxy's refusal as if the server had answered so. */
async function throughHttp(
  proxy: URL,
  target: URL,
  tls: TunnelOptions['tls'],
  signal: AbortSignal,
): Promise<Socket> {
  const address = `${target.hostname}:${target.port || 443}`;
  const login = Buffer.from(unescape(`${proxy.username}:${proxy.password}`)).toString('base64');
  const host = hostOf(proxy);
  const request = (proxy.protocol === 'https:' ? secureRequest : plainRequest)({
    ...tls,
    host,
    port: proxy.port || undefined,
    // Node would take the name from the Host header, which is the target's.
    servername: isIP(host) ? '' : host,
    method: 'CONNECT',
    path: address,
    headers: { host: address, ...(proxy.username && { 'proxy-authorization': `Basic ${login}` }) },
    agent: false,
    signal,
  });
  const [{ statusCode = 0 }, socket] = (await once(request.end(), 'connect')) as [
    IncomingMessage,
    Socket,
  ];
  if (statusCode === 200) return socket;
  socket.destroy();
  const hint = statusCode === 407 ? ": put a valid user and password in the proxy's URL" : '';
  const code = statusCode >= 500 ? 'EHOSTUNREACH' : 'PROXY_REFUSED';
  throw new NetworkError(code, `it answered HTTP ${statusCode}${hint}`);
}

async function throughSocks(proxy: URL, target: URL, signal: AbortSignal): Promise<Socket> {
  const { SocksClient } = await import('socks');
  const [host, port] = [hostOf(proxy), Number(proxy.port || 1080)];
  const socket = connect({ host, port, signal });
  await once(socket, 'connect');
  await SocksClient.createConnection({
    command: 'connect',
    existing_socket: socket,
    proxy: {
      type: 5,
      host,
      port,
      userId: unescape(proxy.username),
      password: unescape(proxy.password),
    },
    destination: { host: hostOf(target), port: Number(target.port || 443) },
  });
  return socket;
}

export async function tunnel(proxy: URL, target: URL, options: TunnelOptions): Promise<Socket> {
  const silence = new AbortController();
  const timer = setTimeout(() => silence.abort(), options.timeout);
  const signal = AbortSignal.any([silence.signal, ...(options.signal ? [options.signal] : [])]);
  try {
    return await (proxy.protocol.startsWith('socks')
      ? throughSocks(proxy, target, signal)
      : throughHttp(proxy, target, options.tls, signal));
  } catch (error) {
    const [code = 'PROXY_REFUSED', cause] = silence.signal.aborted
      ? ['ETIMEDOUT', `it was silent for ${options.timeout / 1000}s`]
      : [(error as NodeJS.ErrnoException).code, messageOf(error)];
    throw new ProxyError(
      code,
      `cannot reach ${target.host} through the proxy ${proxy.host}: ${cause}`,
    );
  } finally {
    clearTimeout(timer);
  }
}
