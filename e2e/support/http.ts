import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Agent, request as httpsRequest, type AgentOptions } from 'node:https';
import { createSecureContext } from 'node:tls';
import { serverCa, type Cert } from './certificates.js';
import { onCleanUp } from './processes.js';

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests look into any answer
  readonly body: any;
}

export interface RequestSettings {
  method?: string;
  headers?: Record<string, string>;
  /** An object is sent as JSON. */
  body?: string | Buffer | object;
  agent?: Agent;
  timeout?: number;
}

export interface Server {
  port: number;
}

/** Keeps connections alive and presents the chain, however weak: judging it is the server's job. */
export function agentFor(chain: Cert[] = [], options: AgentOptions = {}): Agent {
  const identity = chain[0] && { cert: chain.map(({ pem }) => pem).join(''), key: chain[0].keyPem };
  const secureContext = createSecureContext({
    ca: serverCa.pem,
    ciphers: 'DEFAULT@SECLEVEL=0',
    ...identity,
    ...options,
  });
  const agent = new Agent({ keepAlive: true, secureContext, servername: 'localhost', ...options });
  onCleanUp(() => agent.destroy());
  return agent;
}

const anonymous = agentFor();

/** Resolves with the headers. The path is sent exactly as given. */
export function open(
  { port }: Server,
  path: string,
  settings: RequestSettings = {},
): Promise<IncomingMessage> {
  const { method = 'GET', body, agent = anonymous, timeout } = settings;
  const payload = typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body;
  const length = payload !== undefined &&
    !settings.headers?.['transfer-encoding'] && { 'content-length': Buffer.byteLength(payload) };
  const headers = { ...length, ...settings.headers };
  return new Promise((resolve, reject) => {
    const signal = timeout ? AbortSignal.timeout(timeout) : undefined;
    httpsRequest({ host: '127.0.0.1', port, path, method, headers, agent, signal }, resolve)
      .on('error', reject)
      .end(payload);
  });
}

export async function request(
  server: Server,
  path: string,
  settings?: RequestSettings,
): Promise<Answer> {
  const response = await open(server, path, settings);
  let text = '';
  for await (const chunk of response.setEncoding('utf8')) text += chunk as string;
  return {
    status: response.statusCode ?? 0,
    headers: response.headers,
    text,
    get body(): unknown {
      return JSON.parse(text) as unknown;
    },
  };
}
