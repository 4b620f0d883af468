import fs from 'node:fs';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { request, type RequestOptions } from 'node:https';
import nodeTls from 'node:tls';
import { messageOf, RELEASE, systemRoots } from '#api';
import { DialingAgent, type DialOptions } from './dial.js';
import { NetworkError, StatusError } from './errors.js';
import { proxyFor } from './proxy/choose.js';
import { tunnel } from './proxy/tunnel.js';

/** Where a server is, and how to be trusted by it. All certificates and keys are PEM. */
export interface Connection {
  /** For this service, the server's address followed by the universe ID. */
  url: string;
  /** A CA of the server's certificate, which need not be a root. Without it, the system's roots are trusted. */
  serverCa?: string;
  /** The client's certificate followed by its CA. */
  certificate?: string;
  key?: string;
  token?: string;
  namespace?: string;
  serverName?: string;
  insecure?: boolean;
  /** An http, https or socks5 URL. Without it, HTTPS_PROXY and NO_PROXY decide. */
  proxy?: string;
  /** Sent with every request. */
  headers?: Record<string, string | string[]>;
}

export interface HttpRequest extends Pick<
  RequestOptions,
  'method' | 'agent' | 'signal' | 'maxVersion'
> {
  path?: string;
  headers?: Record<string, string>;
  body?: string;
  /** How long the server may be silent, in milliseconds. */
  timeout?: number;
  maxBytes?: number;
}

export interface HttpAnswer {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

const TIMEOUT = 15_000;
const MAX_BYTES = 2 ** 20;

export const readRoots = (): string => systemRoots({ env: process.env, fs, tls: nodeTls });

export function networkError(error: unknown, url: string): NetworkError {
  if (error instanceof NetworkError) return error;
  const { code = 'UNKNOWN' } = error as NodeJS.ErrnoException;
  const hint = /SELF_SIGNED|UNABLE_TO/.test(code)
    ? ": name the CA of the server's certificate (--server-ca, --source-ca, or certificate-authority in a kubeconfig)"
    : '';
  return new NetworkError(
    code,
    `cannot reach ${new URL(url).host}: ${messageOf(error).split('; if the root')[0] || code}${hint}`,
  );
}

/** Resolves with the response's headers, and leaves its body unread. */
export async function open(connection: Connection, options: HttpRequest): Promise<IncomingMessage> {
  const { url, serverCa, certificate: cert, key, token, serverName, insecure } = connection;
  const { path = '', body, timeout = TIMEOUT, headers, maxBytes, ...rest } = options;
  const tls = {
    ca: serverCa ?? (insecure ? undefined : readRoots()),
    // Go trusts each certificate that it is given. OpenSSL would look further, for a self-signed one.
    allowPartialTrustChain: true,
    cert,
    key,
    rejectUnauthorized: !insecure,
  };
  const target = new URL(url);
  const proxy = proxyFor(target, connection.proxy);
  const socket = proxy && (await tunnel(proxy, target, { tls, timeout, signal: rest.signal }));
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const settings: DialOptions = {
      ...rest,
      agent: rest.agent ?? new DialingAgent(),
      stopDialing: rest.signal,
      ...tls,
      ...(socket && { socket, agent: false }),
      ...(serverName && { servername: serverName }),
      timeout,
      headers: {
        accept: 'application/json, */*',
        'user-agent': `discoveryctl/${RELEASE}`,
        ...connection.headers,
        ...(token && { authorization: `Bearer ${token}` }),
        ...(body && { 'content-length': Buffer.byteLength(body) }),
        ...headers,
      },
    };
    const outgoing = request(url + path, settings);
    outgoing.on('response', (incoming) => resolve((response = incoming)));
    outgoing.on('error', (error) => reject(networkError(error, url)));
    outgoing.on('timeout', () =>
      (response ?? outgoing).destroy(
        new NetworkError('ETIMEDOUT', `${new URL(url).host} was silent for ${timeout / 1000}s`),
      ),
    );
    outgoing.end(body);
  });
}

export async function readAnswer(
  response: IncomingMessage,
  url: string,
  maxBytes: number = MAX_BYTES,
): Promise<HttpAnswer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((size += chunk.length) > maxBytes)
        throw new NetworkError('TOO_LARGE', `the answer is larger than ${maxBytes} bytes`);
      chunks.push(chunk);
    }
  } catch (error) {
    throw networkError(error, url);
  }
  return {
    status: response.statusCode ?? 0,
    headers: response.headers,
    body: Buffer.concat(chunks),
  };
}

export async function fetchAnswer(
  connection: Connection,
  options: HttpRequest = {},
): Promise<HttpAnswer> {
  return readAnswer(await open(connection, options), connection.url, options.maxBytes);
}

/** Throws unless the answer is a success. */
export function expectSuccess(answer: HttpAnswer): HttpAnswer {
  const { status, headers, body } = answer;
  if (status >= 200 && status < 300) return answer;
  const header = headers['retry-after'] ?? '';
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  const text =
    status < 400 && headers.location ? `it redirects to ${headers.location}` : body.toString();
  throw new StatusError(status, text, Number.isNaN(wait) ? undefined : Math.max(0, wait));
}
