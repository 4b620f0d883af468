import {
  InterceptingCall,
  status as Status,
  type CallOptions,
  type Interceptor,
} from '@grpc/grpc-js';
import { GRPCInvalidArgumentError, type Etcd3 } from 'etcd3';
import { asError, StoreError } from '../errors.js';
import { STALE_LOGIN, toStoreError } from './failures.js';
import type { EtcdCredentials } from './options.js';

/** A node that takes longer over a small call is taken to be frozen. */
export const ANSWER_TIMEOUT = 2000;
/** etcd's check of a password is slow by design, and its operator chooses how slow. */
const LOGIN_TIMEOUT = 20_000;
/** A wrong password costs etcd as much as a right one. */
const PAUSE_AFTER_FAILED_LOGIN = 1000;
const MAX_RENEWALS = 3;

export type Send<T> = (client: Etcd3, options: CallOptions) => Promise<T>;

function withHeaders(token: string | undefined): Interceptor {
  return (options, next) =>
    new InterceptingCall(next(options), {
      start(metadata, _listener, proceed) {
        // Without this, a node that has lost quorum keeps its watches open and silent.
        metadata.set('hasleader', 'true');
        if (token) metadata.set('token', token);
        proceed(metadata, {
          // On etcd's own words, etcd3 would repeat the call without end, with the same token.
          onReceiveStatus: (status, pass) =>
            pass({
              ...status,
              // On this code, which a full or overloaded etcd gives, etcd3 would close its channels.
              code:
                status.code === Status.RESOURCE_EXHAUSTED
                  ? Status.FAILED_PRECONDITION
                  : status.code,
              details: status.details.replace('invalid auth token', 'the login has expired'),
            }),
        });
      },
    });
}

/** The connection to one node, with its login. */
export class Link {
  /** Called when the link is given up, because closing a client leaves its streams open. */
  readonly onDrop = new Set<() => void>();

  private session: Promise<string | undefined> | undefined;

  constructor(
    readonly endpoint: string,
    private readonly client: Etcd3,
    readonly credentials: EtcdCredentials,
  ) {}

  /**
   * Makes a call, after a login if one is needed, and again if etcd wants a newer one.
   * @param deadline Asked just before each attempt, so that a login takes none of the call's time.
   */
  async send<T>(send: Send<T>, deadline: () => number | undefined): Promise<T> {
    for (let renewals = 0; ; renewals++) {
      const session = (this.session ??= this.logIn());
      const token = await session;
      try {
        const interceptors = [withHeaders(token)];
        return await send(this.client, { deadline: deadline(), interceptors });
      } catch (thrown) {
        const error = toStoreError(thrown, this.endpoint);
        // With no token, etcd may have had its logins turned on since, and gone by our certificate.
        const stale = error.reason === 'denied' && (!token || STALE_LOGIN.test(error.message));
        if (!stale || !this.credentials.login || renewals === MAX_RENEWALS) throw error;
        if (this.session === session) this.session = undefined;
      }
    }
  }

  close(): void {
    this.client.close();
    for (const notify of this.onDrop) notify();
  }

  /** Gives the token. There is none without a user, or while etcd has logins turned off. */
  private async logIn(): Promise<string | undefined> {
    const { login } = this.credentials;
    if (!login) return undefined;
    const within = (timeout: number): CallOptions => ({
      deadline: Date.now() + timeout,
      interceptors: [withHeaders(undefined)],
    });
    try {
      // A frozen node must not get the login's long deadline. This asks for nothing, so
      // a live node refuses it at once, whoever we are.
      await this.client.kv.range({}, within(ANSWER_TIMEOUT)).catch((error: unknown) => {
        if (!(error instanceof GRPCInvalidArgumentError)) throw error;
      });
      const request = { name: login.username, password: login.password };
      return (await this.client.auth.authenticate(request, within(LOGIN_TIMEOUT))).token;
    } catch (thrown) {
      if (/authentication is not enabled/.test(asError(thrown).message)) return undefined;
      setTimeout(() => (this.session = undefined), PAUSE_AFTER_FAILED_LOGIN).unref();
      const { reason, message } = toStoreError(thrown, this.endpoint);
      throw new StoreError(reason, `cannot log in as ${login.username}: ${message}`);
    }
  }
}
