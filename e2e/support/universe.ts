import { createHash, type JsonWebKey } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Agent } from 'node:https';
import {
  newCa,
  newKeys,
  newLeaf,
  serverCa,
  type Cert,
  type CertSettings,
  type Keys,
  type KeyType,
} from './certificates.js';
import { agentFor, open, request, type Answer, type RequestSettings, type Server } from './http.js';
import { tempFile } from './processes.js';

export const API = '/apis/discovery.kops.k8s.io/v1alpha1';
export const TYPE = { apiVersion: 'discovery.kops.k8s.io/v1alpha1', kind: 'DiscoveryEndpoint' };
export const APPLY = { 'content-type': 'application/apply-patch+yaml' };

export interface SigningKey extends Keys {
  jwk: JsonWebKey;
  /** As kube-apiserver derives it. */
  kid: string;
}

export function signingKey(type: KeyType = 'ec'): SigningKey {
  const keys = newKeys(type);
  const kid = createHash('sha256')
    .update(keys.publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64url');
  return { ...keys, kid, jwk: keys.publicKey.export({ format: 'jwk' }) };
}

export class Universe {
  readonly id: string;

  constructor(readonly ca: Cert = newCa()) {
    this.id = ca.id;
  }

  member(name: string = 'node', settings: CertSettings = {}): Member {
    return new Member(this, name, [newLeaf(this.ca, { cn: name, ...settings }), this.ca]);
  }

  jwks(server: Server, settings?: RequestSettings): Promise<Answer> {
    return request(server, `/${this.id}/openid/v1/jwks`, settings);
  }

  configuration(server: Server, settings?: RequestSettings): Promise<Answer> {
    return request(server, `/${this.id}/.well-known/openid-configuration`, settings);
  }

  async kids(server: Server): Promise<string[]> {
    return ((await this.jwks(server)).body as { keys: { kid: string }[] }).keys.map(
      ({ kid }) => kid,
    );
  }
}

export interface WriteSettings extends RequestSettings {
  namespace?: string;
  metadata?: object;
  manager?: string;
  /** More parameters, each after a `&`. */
  query?: string;
}

export class Member {
  readonly agent: Agent;

  constructor(
    readonly universe: Universe,
    readonly name: string,
    readonly chain: Cert[],
  ) {
    this.agent = agentFor(chain);
  }

  collection(namespace: string = 'default'): string {
    return `${API}/namespaces/${namespace}/discoveryendpoints`;
  }

  path(namespace?: string): string {
    return `${this.collection(namespace)}/${encodeURIComponent(this.name)}`;
  }

  manifest(spec: object = {}, metadata: object = {}): object {
    return { ...TYPE, metadata: { name: this.name, ...metadata }, spec };
  }

  request(server: Server, path: string, settings: RequestSettings = {}): Promise<Answer> {
    return request(server, `/${this.universe.id}${path}`, { agent: this.agent, ...settings });
  }

  apply(
    server: Server,
    spec: object = {},
    { namespace, metadata, manager = 'test', query = '', ...rest }: WriteSettings = {},
  ): Promise<Answer> {
    const settings = {
      method: 'PATCH',
      headers: APPLY,
      body: this.manifest(spec, metadata),
      ...rest,
    };
    return this.request(
      server,
      `${this.path(namespace)}?fieldManager=${manager}${query}`,
      settings,
    );
  }

  create(
    server: Server,
    spec: object = {},
    { namespace, metadata, query = '', ...rest }: WriteSettings = {},
  ): Promise<Answer> {
    return this.request(server, `${this.collection(namespace)}?${query}`, {
      method: 'POST',
      body: this.manifest(spec, metadata),
      ...rest,
    });
  }

  /** A list is sent as a JSON Patch, and an object as a merge patch. */
  patch(
    server: Server,
    body: object,
    { namespace, query = '' }: WriteSettings = {},
  ): Promise<Answer> {
    const headers = {
      'content-type': `application/${Array.isArray(body) ? 'json' : 'merge'}-patch+json`,
    };
    return this.request(server, `${this.path(namespace)}?${query}`, {
      method: 'PATCH',
      headers,
      body,
    });
  }

  get(server: Server, { namespace, query = '', ...rest }: WriteSettings = {}): Promise<Answer> {
    return this.request(server, `${this.path(namespace)}?${query}`, rest);
  }

  delete(server: Server, { namespace, query = '', ...rest }: WriteSettings = {}): Promise<Answer> {
    return this.request(server, `${this.path(namespace)}?${query}`, { method: 'DELETE', ...rest });
  }

  list(server: Server, query: string = '', settings?: RequestSettings): Promise<Answer> {
    return this.request(server, `${API}/discoveryendpoints?${query}`, settings);
  }

  /** The response to a watch, unread. */
  openWatch(
    server: Server,
    query: string = '',
    path: string = `${API}/discoveryendpoints`,
  ): Promise<IncomingMessage> {
    return open(server, `/${this.universe.id}${path}?watch=true&${query}`, { agent: this.agent });
  }

  async watch(server: Server, query?: string, path?: string): Promise<Watch> {
    return new Watch(await this.openWatch(server, query, path));
  }

  kubeconfig({ port }: Server, universe: string = this.universe.id): string {
    const data = (pem: string = ''): string => Buffer.from(pem).toString('base64');
    const cluster = {
      server: `https://127.0.0.1:${port}/${universe}`,
      'certificate-authority-data': data(serverCa.pem),
    };
    const user = {
      'client-certificate-data': data(this.chain.map(({ pem }) => pem).join('')),
      'client-key-data': data(this.chain[0]?.keyPem),
    };
    const config = {
      apiVersion: 'v1',
      kind: 'Config',
      clusters: [{ name: 'c', cluster }],
      users: [{ name: 'u', user }],
      contexts: [{ name: 'x', context: { cluster: 'c', user: 'u' } }],
      'current-context': 'x',
    };
    return tempFile('kubeconfig', JSON.stringify(config));
  }
}

export interface Event {
  type: string;
  object: { metadata: { name: string; namespace: string; resourceVersion: string }; code?: number };
}

export class Watch {
  readonly events: Event[] = [];
  /** True if the server ended the stream properly, and false if it was cut. */
  readonly ended: Promise<boolean>;

  constructor(readonly response: IncomingMessage) {
    let partial = '';
    response.setEncoding('utf8').on('data', (text: string) => {
      const lines = (partial + text).split('\n');
      partial = lines.pop() ?? '';
      for (const line of lines) this.events.push(JSON.parse(line) as Event);
    });
    response.on('error', () => undefined);
    this.ended = new Promise((resolve) => response.on('close', () => resolve(response.complete)));
  }

  /** Such as `ADDED node`, without bookmarks. */
  get summary(): string[] {
    return this.events
      .filter(({ type }) => type !== 'BOOKMARK')
      .map(({ type, object }) => `${type} ${object.code ?? object.metadata.name}`);
  }

  close(): void {
    this.response.destroy();
  }
}
