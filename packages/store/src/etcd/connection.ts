import { InterceptingCall, type CallOptions, type Interceptor } from '@grpc/grpc-js';
import { noop } from 'cockatiel';
import { Etcd3 } from 'etcd3';
import { asError, StoreError, type StoreErrorReason } from '../errors.js';

export interface EtcdCredentials {
  /** PEM. Without `ca`, the system's roots are trusted. */
  tls?: { ca?: string; cert?: string; key?: string };
  login?: { username: string; password: string };
}

export type EtcdOperation = 'get' | 'range' | 'count' | 'commit' | 'compact' | 'watch';

export interface EtcdOptions {
  endpoints: string[];
  prefix: string;
  /** Asked at each new connection, so that renewed certificates and passwords are picked up. */
  credentials?: () => EtcdCredentials;
  /** Told of each finished call, and of each watch that breaks. */
  observe?: (operation: EtcdOperation, seconds: number, error?: StoreError) => void;
}

export interface Call<T> {
  operation: EtcdOperation;
  /** Whether a request that may have arrived can be sent again. */
  repeatable: boolean;
  attemptTimeout: number;
  deadline: number;
  send(client: Etcd3, options: CallOptions): Promise<T>;
}

const LOGIN_TIMEOUT = 3000;

/** Without this, a member that has lost quorum keeps its watches open and silent. */
const requireLeader: Interceptor = (options, next) =>
  new InterceptingCall(next(options), {
    start(metadata, listener, proceed) {
      metadata.set('hasleader', 'true');
      proceed(metadata, listener);
    },
  });

export const STREAM_OPTIONS: CallOptions = { interceptors: [requireLeader] };

const REASONS: [RegExp, StoreErrorReason][] = [
  [/database space exceeded/, 'full'],
  [/has been compacted/, 'compacted'],
  [/is a future revision/, 'future'],
  [/DEADLINE_EXCEEDED|timed out/, 'timeout'],
];

/** Failures that happen before etcd could have proposed a write. */
const NOT_APPLIED =
  /No connection established|Name resolution failed|permission denied|authentication failed|user name is empty/;

/** etcd3's errors carry no code, so they are told apart by their text. */
export function toStoreError(thrown: unknown, endpoint: string): StoreError {
  if (thrown instanceof StoreError) return thrown;
  const { message } = asError(thrown);
  const reason = REASONS.find(([pattern]) => pattern.test(message))?.[1] ?? 'unavailable';
  // A full etcd counts as unknown too: it applies the write that fills it, and reports an error.
  return new StoreError(reason, `etcd ${endpoint}: ${message}`, !NOT_APPLIED.test(message));
}

export interface Link {
  client: Etcd3;
  endpoint: string;
  /** Called when the link is given up, because closing a client leaves its streams open. */
  onDrop: Set<() => void>;
}

/** Talks to one etcd member at a time, and moves to the next when that one fails. */
export class Connection {
  private link: Link | undefined;
  private next: number;
  private closed = false;

  constructor(private readonly options: EtcdOptions) {
    this.next = Math.floor(Math.random() * options.endpoints.length);
  }

  current(): Link {
    if (this.closed) throw new StoreError('unavailable', 'the store is closed');
    return (this.link ??= this.open());
  }

  /** Gives up a link. Calls that fail together on one link move the connection only once. */
  drop(link: Link | undefined = this.link): void {
    if (!link || link !== this.link) return;
    this.link = undefined;
    link.client.close();
    for (const notify of link.onDrop) notify();
  }

  async call<T>(call: Call<T>): Promise<T> {
    for (let attemptsLeft = this.options.endpoints.length - 1; ; attemptsLeft--) {
      const link = this.current();
      const started = performance.now();
      const deadline = Math.min(call.deadline, Date.now() + call.attemptTimeout);
      try {
        const result = await call.send(link.client, { deadline, ...STREAM_OPTIONS });
        this.options.observe?.(call.operation, (performance.now() - started) / 1000);
        return result;
      } catch (thrown) {
        const error = toStoreError(thrown, link.endpoint);
        this.options.observe?.(call.operation, (performance.now() - started) / 1000, error);
        if (error.reason !== 'unavailable' && error.reason !== 'timeout') throw error;
        this.drop(link);
        const safe = call.repeatable || !error.outcomeUnknown;
        if (!safe || attemptsLeft === 0 || Date.now() >= call.deadline) throw error;
      }
    }
  }

  close(): void {
    this.closed = true;
    this.drop();
  }

  private open(): Link {
    const { endpoints, credentials } = this.options;
    const endpoint = endpoints[this.next++ % endpoints.length] ?? '';
    const { tls, login } = credentials?.() ?? {};
    const buffer = (pem?: string): Buffer | undefined =>
      pem === undefined ? undefined : Buffer.from(pem);
    const client = new Etcd3({
      hosts: endpoint,
      auth: login,
      credentials: tls && {
        // gRPC takes a missing root as "the system's", though etcd3's type demands one.
        rootCertificate: buffer(tls.ca) as Buffer,
        certChain: buffer(tls.cert),
        privateKey: buffer(tls.key),
      },
      // etcd3's retries can apply a write twice, or report an applied one as failed, and its
      // circuit breaker lets one oversized call block all reads.
      faultHandling: { global: noop, host: () => noop },
      // Our own calls bring their options. This covers the login that etcd3 makes for itself.
      defaultCallOptions: ({ service }) =>
        service === 'Auth' ? { deadline: Date.now() + LOGIN_TIMEOUT } : {},
      grpcOptions: {
        'grpc.max_receive_message_length': -1,
        'grpc.keepalive_time_ms': 10_000,
        'grpc.keepalive_timeout_ms': 5000,
        'grpc.enable_retries': 0,
        'grpc.enable_channelz': 0,
        // A shared pool would hand a new client the old one's frozen socket, or its back-off.
        'grpc.use_local_subchannel_pool': 1,
      },
    });
    return { client, endpoint, onDrop: new Set() };
  }
}
