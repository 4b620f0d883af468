// A connection to a server through a proxy. TLS with the server then runs inside it.
import { once } from 'node:events';
import { request as plainRequest, type IncomingMessage } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { addAbortSignal } from 'node:stream';
import { connect, type ConnectionOptions } from 'node:tls';
import { messageOf } from '#api';
import { dial } from '../dial.js';
import { NetworkError, ProxyError } from '../errors.js';
import { hostOf } from './choose.js';

export interface TunnelOptions {
  /** For an https proxy. kubectl gives it the same CA and certificate as the server. */
  tls: Pick<
    ConnectionOptions,
    'ca' | 'allowPartialTrustChain' | 'cert' | 'key' | 'rejectUnauthorized'
  >;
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
  const secure = proxy.protocol === 'https:';
  const plain = await dial(host, Number(proxy.port || (secure ? 443 : 80)), signal);
  const request = plainRequest({
    createConnection: () =>
      secure ? connect({ ...tls, socket: plain, host, servername: isIP(host) ? '' : host }) : plain,
    method: 'CONNECT',
    path: address,
    headers: { host: address, ...(proxy.username && { 'proxy-authorization': `Basic ${login}` }) },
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
  const socket = addAbortSignal(signal, await dial(host, port, signal));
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
