// Requests to one universe: JSON in and out, warnings, and retries.
import { decodeWarnings, isObject, tryParseJson } from '#api';
import { DialingAgent } from './dial.js';
import { isTransient, StatusError } from './errors.js';
import { expectSuccess, fetchAnswer, type Connection, type HttpRequest } from './http.js';
import { backOff } from './retry.js';

export interface ClientOptions {
  /** How often a request is tried again after a passing failure. The default is 5. */
  retries?: number;
  /** Stops requests, retries and watches. */
  signal?: AbortSignal;
  onWarning?: (warning: string) => void;
  onRetry?: (error: unknown) => void;
}

const MAX_ANSWER_BYTES = 256 * 2 ** 20;

export class Session {
  readonly connection: Connection;
  private readonly agent = new DialingAgent({ keepAlive: true });

  constructor(
    connection: Connection,
    private readonly options: ClientOptions = {},
  ) {
    this.connection = { ...connection, url: connection.url.replace(/\/+$/, '') };
  }

  async send<T>(request: HttpRequest): Promise<T> {
    const { retries = 5, signal, onWarning, onRetry } = this.options;
    for (let failures = 0; ; failures++) {
      try {
        const options = { ...request, agent: this.agent, signal, maxBytes: MAX_ANSWER_BYTES };
        const { headers, body } = expectSuccess(await fetchAnswer(this.connection, options));
        for (const text of decodeWarnings(headers.warning)) onWarning?.(text);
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

  close(): void {
    this.agent.destroy();
  }
}

/**
 * Undefined for a 404.
 * @param kind If given, only a 404 about such an object counts. Any other is a wrong URL.
 */
export async function unlessMissing<T>(request: Promise<T>, kind?: string): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    const missing = error instanceof StatusError && error.code === 404;
    if (missing && (kind === undefined || error.status?.details?.kind === kind)) return undefined;
    throw error;
  }
}
