import { X509Certificate } from 'node:crypto';
import {
  API_VERSION,
  KIND,
  PLURAL,
  type DiscoveryEndpoint,
  type EndpointList,
  type EndpointSpec,
  type Jwk,
} from '#api';
import { commonNameOf } from '#pki/key-file';
import { expectSuccess, open, readAnswer, type Connection } from './http.js';
import { loadKubeconfig } from './kubeconfig/connection.js';
import {
  appliedByCommand,
  COMMAND_MANAGER,
  isOurOwnConflict,
  isStale,
  LIBRARY_MANAGER,
} from './managers.js';
import { Session, unlessMissing, type ClientOptions } from './session.js';
import { watchEndpoints, type EndpointEvent } from './watch.js';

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
  /** Answers as the write would, and stores nothing. */
  dryRun?: boolean;
  /** Fails with 409 if the object has been written since this version. */
  resourceVersion?: string;
}

export interface ListOptions {
  /** Every namespace if not given. */
  namespace?: string;
  labelSelector?: string;
}

export interface DeleteOptions extends ObjectRef {
  preconditions?: { uid?: string; resourceVersion?: string };
  /** Answers as the delete would, and removes nothing. */
  dryRun?: boolean;
}

export interface Snapshot {
  items: DiscoveryEndpoint[];
  resourceVersion: string;
}

/** The server sends a bookmark every ten seconds, so this much silence is a dead connection. */
const WATCH_SILENCE = 35_000;

/** One member's access to its universe. Every method is safe to repeat, and retries by itself. */
export class DiscoveryClient {
  /** The Common Name of the member's certificate. */
  readonly name: string;
  readonly namespace: string;

  private readonly session: Session;

  constructor(
    connection: Connection,
    private readonly options: ClientOptions = {},
  ) {
    if (!connection.certificate || !connection.key) {
      throw new Error(
        'a member needs a client certificate and its key: make a kubeconfig with "discoveryctl issue"',
      );
    }
    this.session = new Session(connection, options);
    this.name = commonNameOf(new X509Certificate(connection.certificate));
    this.namespace = connection.namespace ?? 'default';
  }

  static fromKubeconfig(path: string, options?: ClientOptions): DiscoveryClient {
    return new DiscoveryClient(loadKubeconfig(path), options);
  }

  /**
   * Applies the member's object. Doing so again is a heartbeat, and removes a field that an earlier
   * call sent and this one leaves out. Keys from "discoveryctl publish" stay unless it sends others.
   */
  async register(
    spec: Omit<EndpointSpec, 'lastSeen'>,
    options: RegisterOptions = {},
  ): Promise<DiscoveryEndpoint> {
    const { fieldManager = LIBRARY_MANAGER, namespace, dryRun } = options;
    // The server takes an empty spec for a slip where it would withdraw keys. Here it is meant.
    const sent = Object.values(spec).some((value) => value !== undefined) ? spec : undefined;
    const object = await this.apply(sent, fieldManager, options).catch((error: unknown) => {
      if (!isOurOwnConflict(error, fieldManager)) throw error;
      return this.apply(sent, fieldManager, { ...options, force: true });
    });
    const commands = fieldManager === LIBRARY_MANAGER ? appliedByCommand(object) : undefined;
    if (commands?.oidc && spec.ttlSeconds && !commands.ttlSeconds)
      this.options.onWarning?.('ttlSeconds expires the whole object, its published keys included');
    if (!commands || commands.oidc || dryRun) return object;

    // `discoveryctl publish` always sends keys, so its field manager owning fields but no keys
    // means that this method wrote them, in release 0.1.0.
    const { resourceVersion } = object.metadata;
    return this.apply(undefined, COMMAND_MANAGER, { namespace, resourceVersion }).catch(
      (error: unknown) => {
        if (!isStale(error)) throw error;
        return object;
      },
    );
  }

  /** Undefined if there is no such object. */
  get(ref: ObjectRef = {}): Promise<DiscoveryEndpoint | undefined> {
    return unlessMissing(this.session.send({ path: this.objectPath(ref) }), PLURAL);
  }

  async list(options: ListOptions = {}): Promise<Snapshot> {
    const { items, metadata } = await this.session.send<EndpointList>({ path: listPath(options) });
    return { items, resourceVersion: metadata.resourceVersion };
  }

  /**
   * An ADDED event for each object, then every change, until the signal fires or the loop is left.
   * It resumes after a cut. If the server has forgotten the changes since, it lists again and
   * reports the difference, so the events always add up to the current state.
   */
  watch(options: ListOptions & { signal?: AbortSignal } = {}): AsyncGenerator<EndpointEvent, void> {
    const { connection } = this.session;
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
  async delete({ preconditions, dryRun, ...ref }: DeleteOptions = {}): Promise<boolean> {
    const request = {
      method: 'DELETE',
      path: this.objectPath(ref),
      headers: { 'content-type': 'application/json' },
    };
    const body = JSON.stringify({ preconditions, dryRun: dryRun ? ['All'] : undefined });
    return (await unlessMissing(this.session.send({ ...request, body }), PLURAL)) !== undefined;
  }

  /** The issuer as the server states it. It fails until some member has published keys. */
  async issuer(): Promise<string> {
    return (
      await this.session.send<{ issuer: string }>({ path: '/.well-known/openid-configuration' })
    ).issuer;
  }

  /** The keys that verifiers see. */
  async publishedKeys(): Promise<Jwk[]> {
    const request = this.session.send<{ keys: Jwk[] }>({ path: '/openid/v1/jwks' });
    return (await unlessMissing(request))?.keys ?? [];
  }

  /** Closes idle connections. They do not keep a program from ending. */
  close(): void {
    this.session.close();
  }

  private apply(
    spec: EndpointSpec | undefined,
    fieldManager: string,
    options: RegisterOptions,
  ): Promise<DiscoveryEndpoint> {
    const { namespace = this.namespace, labels, annotations, resourceVersion } = options;
    const query = new URLSearchParams({
      fieldManager,
      force: String(options.force ?? false),
      fieldValidation: 'Strict',
      ...(options.dryRun && { dryRun: 'All' }),
    });
    return this.session.send({
      method: 'PATCH',
      path: `${this.objectPath({ namespace })}?${query.toString()}`,
      headers: { 'content-type': 'application/apply-patch+yaml' },
      body: JSON.stringify({
        apiVersion: API_VERSION,
        kind: KIND,
        metadata: { name: this.name, namespace, labels, annotations, resourceVersion },
        spec,
      }),
    });
  }

  private objectPath({ name = this.name, namespace = this.namespace }: ObjectRef): string {
    return `${collectionPath(namespace)}/${encodeURIComponent(name)}`;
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
