// Connects to a name that has several addresses, as Go and so kubectl do. Node gives up on each
// address but the last after 250 ms, so it fails on a slow network whose last address is unreachable.
// Here an attempt goes on while the next ones start, and the first to connect wins (RFC 8305).
import dns, { type LookupAddress } from 'node:dns';
import { Agent, type RequestOptions } from 'node:https';
import { connect, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { NetworkError } from './errors.js';

const NEXT_ATTEMPT_DELAY = 250;

export function addressesOf(host: string): Promise<LookupAddress[]> {
  return new Promise((resolve, reject) =>
    dns.lookup(host, { all: true }, (error, found) => (error ? reject(error) : resolve(found))),
  );
}

/** The families take turns, so that one that is broken delays the other only once. */
function interleaved(found: LookupAddress[]): string[] {
  const seen = new Map<number, number>();
  const ranked = found.map(({ address, family }) => {
    seen.set(family, (seen.get(family) ?? 0) + 1);
    return { address, rank: seen.get(family) ?? 0 };
  });
  return ranked.sort((a, b) => a.rank - b.rank).map(({ address }) => address);
}

/** When every address fails, the error has the first failure's code and every failure's text. */
export function dial(host: string, port: number, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const [attempts, failures] = [new Set<Socket>(), [] as NodeJS.ErrnoException[]];
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
      for (const socket of attempts) socket.destroy();
    };
    const fail = (error: Error): void => {
      stop();
      reject(error);
    };
    const abort = (): void => fail(signal.reason as Error);

    const attempt = (waiting: string[]): void => {
      clearTimeout(timer);
      const address = waiting.shift();
      if (address === undefined || signal.aborted) return;
      const socket = connect({ host: address, port, noDelay: true });
      attempts.add(socket);
      timer = setTimeout(attempt, NEXT_ATTEMPT_DELAY, waiting);
      socket.once('connect', () => {
        attempts.delete(socket);
        stop();
        resolve(socket);
      });
      socket.on('error', (error) => {
        if (!attempts.delete(socket)) return;
        failures.push(error);
        if (waiting.length + attempts.size > 0) return attempt(waiting);
        const causes = failures.map(({ message }) => message).join('; ');
        fail(Object.assign(new Error(causes), { code: failures[0]?.code }));
      });
    };

    if (signal.aborted) return abort();
    signal.addEventListener('abort', abort);
    addressesOf(host).then((found) => attempt(interleaved(found)), fail);
  });
}

export interface DialOptions extends RequestOptions {
  /** The request's `signal`, which Node does not hand to an agent. */
  stopDialing?: AbortSignal;
}

export class DialingAgent extends Agent {
  override createConnection(
    options: DialOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    const { host, port, timeout = 0, stopDialing } = options;
    const silence = new AbortController();
    const message = `${host}:${port} was silent for ${timeout / 1000}s`;
    const timer = setTimeout(() => silence.abort(new NetworkError('ETIMEDOUT', message)), timeout);
    const signal = AbortSignal.any([silence.signal, ...(stopDialing ? [stopDialing] : [])]);
    const finish = done as (error: unknown, socket?: Duplex | null) => void;
    dial(host ?? '', Number(port), signal)
      .then((socket) => {
        try {
          return super.createConnection({ ...options, socket } as RequestOptions);
        } catch (error) {
          socket.destroy();
          throw error;
        }
      })
      .then((socket) => finish(null, socket), finish)
      .finally(() => clearTimeout(timer));
  }
}
