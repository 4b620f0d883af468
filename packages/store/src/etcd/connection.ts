import type { SecureContext } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { StoreError } from '../errors.js';
import { repeat } from '../repeat.js';
import { openClient, secureContextOf } from './client.js';
import { Clusters } from './clusters.js';
import { blamesNode, toStoreError } from './failures.js';
import { ANSWER_TIMEOUT, Link, type Send } from './link.js';
import type { EtcdCredentials, EtcdOperation, EtcdOptions } from './options.js';

export interface Call<T> {
  operation: EtcdOperation;
  /** Whether a request that may have arrived can be sent again. */
  repeatable: boolean;
  attemptTimeout: number;
  deadline: number;
  send: Send<T>;
}

export interface Route {
  link: Link;
  /** Nothing may be sent before this has resolved. */
  clusterChecked(): Promise<void>;
}

const SURVEY_INTERVAL_MS = 30_000;

/** Talks to one etcd node at a time, and moves to the next when that one fails. */
export class Connection {
  private readonly endpoints: string[];
  private readonly clusters: Clusters;
  private readonly stopSurveys: () => void;
  private route: Route | undefined;
  private next: number;
  private closed = false;
  /** Kept while the files stay the same, since the system's roots are slow to parse. */
  private tls: { credentials: EtcdCredentials; context: SecureContext | undefined } | undefined;

  /** @param probeKey Any key that the user may read. */
  constructor(
    private readonly options: EtcdOptions,
    private readonly probeKey: Buffer,
  ) {
    this.endpoints = [...new Set(options.endpoints)];
    this.next = Math.floor(Math.random() * this.endpoints.length);
    this.clusters = new Clusters(this.endpoints, async (endpoint) => {
      const link = this.openLink(endpoint);
      return this.clusterOf(link).finally(() => link.close());
    });
    this.stopSurveys = repeat(
      SURVEY_INTERVAL_MS,
      () => this.survey(),
      (error) => options.observe?.('get', 0, toStoreError(error, '')),
    );
  }

  current(): Route {
    if (this.closed) throw new StoreError('unavailable', 'the store is closed');
    return (this.route ??= this.openRoute());
  }

  /** Gives up a link. Calls that fail together on one link move the connection only once. */
  drop(link: Link | undefined = this.route?.link): void {
    if (!link || link !== this.route?.link) return;
    this.route = undefined;
    link.close();
  }

  async call<T>(call: Call<T>): Promise<T> {
    for (let attemptsLeft = this.endpoints.length - 1; ; attemptsLeft--) {
      const route = this.current();
      const { link } = route;
      const started = performance.now();
      try {
        await route.clusterChecked();
        const result = await link.send(call.send, () => attemptDeadline(call));
        this.options.observe?.(call.operation, (performance.now() - started) / 1000);
        return result;
      } catch (thrown) {
        const error = toStoreError(thrown, link.endpoint);
        this.options.observe?.(call.operation, (performance.now() - started) / 1000, error);
        const renewed =
          error.reason === 'denied' && !isDeepStrictEqual(link.credentials, this.credentials());
        if (renewed) attemptsLeft++;
        else if (error instanceof TooLate || !blamesNode(error)) throw error;
        this.drop(link);
        const safe = call.repeatable || !error.outcomeUnknown;
        if (!safe || attemptsLeft === 0 || Date.now() >= call.deadline) throw error;
      }
    }
  }

  close(): void {
    this.closed = true;
    this.stopSurveys();
    this.drop();
  }

  private credentials(): EtcdCredentials {
    return this.options.credentials?.() ?? {};
  }

  private openLink(endpoint: string): Link {
    const credentials = this.credentials();
    if (!this.tls || !isDeepStrictEqual(credentials, this.tls.credentials))
      this.tls = { credentials, context: secureContextOf(this.endpoints, credentials) };
    return new Link(endpoint, openClient(endpoint, this.tls.context), credentials);
  }

  private openRoute(): Route {
    const link = this.openLink(this.endpoints[this.next++ % this.endpoints.length] ?? '');
    let checking = this.endpoints.length === 1 ? Promise.resolve() : undefined;
    const checkCluster = async (): Promise<void> => {
      try {
        await this.clusters.checkCluster(link.endpoint, await this.clusterOf(link));
      } catch (thrown) {
        checking = undefined;
        // The caller's own request has not left.
        const { reason, message } = toStoreError(thrown, link.endpoint);
        throw new StoreError(reason, message);
      }
    };
    return { link, clusterChecked: () => (checking ??= checkCluster()) };
  }

  /** In hex, as etcdctl shows it. */
  private async clusterOf(link: Link): Promise<string> {
    const request = { key: this.probeKey, serializable: true, count_only: true };
    const { header } = await link.send(
      (client, options) => client.kv.range(request, options),
      () => Date.now() + ANSWER_TIMEOUT,
    );
    return BigInt(header.cluster_id).toString(16);
  }

  /** An endpoint that was down at the start may turn out to be in another cluster. */
  private async survey(): Promise<void> {
    if (this.endpoints.length === 1 || this.clusters.settled) return;
    await this.clusters.survey(this.endpoints);
    const conflict = this.clusters.conflict();
    if (!conflict) return;
    if (this.route && !this.clusters.accepts(this.route.link.endpoint)) this.drop();
    throw conflict;
  }
}

/** Says nothing against the node. */
class TooLate extends StoreError {}

function attemptDeadline({ repeatable, attemptTimeout, deadline }: Call<unknown>): number {
  const now = Date.now();
  if (!repeatable && now >= deadline)
    throw new TooLate('timeout', 'the login to etcd left no time for a write');
  // A call with little time left must not make a healthy node look frozen.
  return Math.min(now + attemptTimeout, Math.max(deadline, now + ANSWER_TIMEOUT));
}
