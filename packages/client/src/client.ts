import { X509Certificate } from 'node:crypto';
import { Agent } from 'node:https';
import {
  API_VERSION,
  isObject,
  KIND,
  PLURAL,
  tryParseJson,
  type DiscoveryEndpoint,
  type EndpointList,
  type EndpointSpec,
  type Jwk,
} from '#api';
import { isTransient, StatusError } from './errors.js';
import {
  expectSuccess,
  fetchAnswer,
  open,
  readAnswer,
  type Connection,
  type HttpRequest,
} from './http.js';
import { loadKubeconfig } from './kubeconfig.js';
import { backOff } from './retry.js';
import { watchEndpoints, type EndpointEvent } from './watch.js';

export interface ClientOptions {
  /** How often a request is tried again after a passing failure. The default is 5. */
  retries?: number;
  /** Stops requests, retries and watches. */
  signal?: AbortSignal;
  onWarning?: (warning: string) => void;
  onRetry?: (error: unknown) => void;
}

/** The name defaults to the member's own, and the namespace to the connection's. */
export interface ObjectRef {
  name?: string;
  namespace?: string;
}

export interface RegisterOptions {
  namespace?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  fieldManager?: string;
  /** Takes over fields that another manager has applied. */
  force?: boolean;
}

export interface ListOptions {
  /** Every namespace if not given. */
  namespace?: string;
  labelSelector?: string;
}

export interface DeleteOptions extends ObjectRef {
  preconditions?: { uid?: string; resourceVersion?: string };
}

export interface Snapshot {
  items: DiscoveryEndpoint[];
  resourceVersion: string;
}

const MAX_ANSWER_BYTES = 256 * 2 ** 20;
/** The server sends a bookmark every ten seconds, so this much silence is a dead connection. */
const WATCH_SILENCE = 35_000;

/** One member's access to its universe. Every method is safe to repeat, and retries by itself. */
export class DiscoveryClient {
  /** The Common Name of the member's certificate. */
  readonly name: string;
  readonly namespace: string;

  private readonly connection: Connection;
  private readonly agent = new Agent({ keepAlive: true });

  constructor(
    connection: Connection,
    private readonly options: ClientOptions = {},
  ) {
    if (!connection.certificate || !connection.key) {
      throw new Error(
        'a member needs a client certificate and its key: make a kubeconfig with "discoveryctl issue"',
      );
    }
    this.connection = { ...connection, url: connection.url.replace(/\/+$/, '') };
    const names = new X509Certificate(connection.certificate).toLegacyObject().subject?.CN;
    this.name = [names].flat().at(-1) ?? '';
    this.namespace = connection.namespace ?? 'default';
  }

  static fromKubeconfig(path: string, options?: ClientOptions): DiscoveryClient {
    return new DiscoveryClient(loadKubeconfig(path), options);
  }

  /** Applies the member's object. Doing so again is a heartbeat; a field left out is removed. */
  register(
    spec: Omit<EndpointSpec, 'lastSeen'>,
    options: RegisterOptions = {},
  ): Promise<DiscoveryEndpoint> {
    const {
      namespace = this.namespace,
      labels,
      annotations,
      fieldManager = 'discoveryctl',
      force = false,
    } = options;
    const query = new URLSearchParams({
      fieldManager,
      force: String(force),
      fieldValidation: 'Strict',
    });
    return this.send({
      method: 'PATCH',
      path: `${this.objectPath({ namespace })}?${query.toString()}`,
      headers: { 'content-type': 'application/apply-patch+yaml' },
      body: JSON.stringify({
        apiVersion: API_VERSION,
        kind: KIND,
        metadata: { name: this.name, namespace, labels, annotations },
        spec,
      }),
    });
  }

  /** Undefined if there is no such object. */
  get(ref: ObjectRef = {}): Promise<DiscoveryEndpoint | undefined> {
    return unlessMissing(this.send({ path: this.objectPath(ref) }));
  }

  async list(options: ListOptions = {}): Promise<Snapshot> {
    const { items, metadata } = await this.send<EndpointList>({ path: listPath(options) });
    return { items, resourceVersion: metadata.resourceVersion };
  }

  /**
   * An ADDED event for each object, then every change, until the signal fires or the loop is left.
   * It resumes after a cut. If the server has forgotten the changes since, it lists again and
   * reports the difference, so the events always add up to the current state.
   */
  watch(options: ListOptions & { signal?: AbortSignal } = {}): AsyncGenerator<EndpointEvent, void> {
    const { connection } = this;
    const signal = AbortSignal.any(
      [options.signal, this.options.signal].filter((each) => each !== undefined),
    );
    return watchEndpoints({
      url: connection.url,
      signal,
      list: () => this.list(options),
      onRetry: (error) => this.options.onRetry?.(error),
      async open(resourceVersion) {
        const path = listPath(options, {
          watch: 'true',
          allowWatchBookmarks: 'true',
          resourceVersion,
        });
        const response = await open(connection, { path, signal, timeout: WATCH_SILENCE });
        if (response.statusCode !== 200) expectSuccess(await readAnswer(response, connection.url));
        return response;
      },
    });
  }

  /** False if the object was gone already, perhaps by an earlier try whose answer was lost. */
  async delete({ preconditions, ...ref }: DeleteOptions = {}): Promise<boolean> {
    const request = {
      method: 'DELETE',
      path: this.objectPath(ref),
      headers: { 'content-type': 'application/json' },
    };
    return (
      (await unlessMissing(this.send({ ...request, body: JSON.stringify({ preconditions }) }))) !==
      undefined
    );
  }

  /** The issuer as the server states it. It fails until some member has published keys. */
  async issuer(): Promise<string> {
    return (await this.send<{ issuer: string }>({ path: '/.well-known/openid-configuration' }))
      .issuer;
  }

  /** The keys that verifiers see. */
  async publishedKeys(): Promise<Jwk[]> {
    try {
      return (await this.send<{ keys: Jwk[] }>({ path: '/openid/v1/jwks' })).keys;
    } catch (error) {
      if (error instanceof StatusError && error.code === 404) return [];
      throw error;
    }
  }

  /** Closes idle connections. They do not keep a program from ending. */
  close(): void {
    this.agent.destroy();
  }

  private objectPath({ name = this.name, namespace = this.namespace }: ObjectRef): string {
    return `${collectionPath(namespace)}/${encodeURIComponent(name)}`;
  }

  private async send<T>(request: HttpRequest): Promise<T> {
    const { retries = 5, signal, onWarning, onRetry } = this.options;
    for (let failures = 0; ; failures++) {
      try {
        const options = { ...request, agent: this.agent, signal, maxBytes: MAX_ANSWER_BYTES };
        const { headers, body } = expectSuccess(await fetchAnswer(this.connection, options));
        for (const [, text = ''] of (headers.warning ?? '').matchAll(
          /299 - "((?:[^"\\]|\\.)*)"/g,
        )) {
          onWarning?.(text.replace(/\\(.)/g, '$1'));
        }
        const content = tryParseJson(body.toString());
        if (!isObject(content))
          throw new Error(
            `${this.connection.url} did not answer with JSON: is it a discovery server?`,
          );
        return content as T;
      } catch (error) {
        if (!isTransient(error) || failures >= retries) throw error;
        onRetry?.(error);
        await backOff(error, failures, signal);
      }
    }
  }
}

function collectionPath(namespace: string | undefined): string {
  return `/apis/${API_VERSION}/${namespace === undefined ? '' : `namespaces/${encodeURIComponent(namespace)}/`}${PLURAL}`;
}

function listPath(
  { namespace, labelSelector }: ListOptions,
  more: Record<string, string> = {},
): string {
  return `${collectionPath(namespace)}?${new URLSearchParams({ ...(labelSelector && { labelSelector }), ...more }).toString()}`;
}

/** Only a 404 about the object itself means that it is missing. Any other is a wrong URL. */
async function unlessMissing<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (
      error instanceof StatusError &&
      error.code === 404 &&
      error.status?.details?.kind === PLURAL
    )
      return undefined;
    throw error;
  }
}
