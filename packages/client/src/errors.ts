import { isObject, shorten, tryParseJson, type Status } from '#api';

/** The server answered, with a refusal or a failure. */
export class StatusError extends Error {
  override readonly name = 'StatusError';
  readonly status: Status | undefined;

  constructor(
    readonly code: number,
    body: string,
    /** How long the server asked us to wait, in milliseconds. */
    readonly retryAfter?: number,
  ) {
    const parsed = tryParseJson(body);
    const status =
      isObject(parsed) && typeof parsed.message === 'string'
        ? (parsed as unknown as Status)
        : undefined;
    super(`${status?.message ?? shorten(body.trim(), 200)} (HTTP ${code})`.trim());
    this.status = status;
  }
}

/** No whole answer came. */
export class NetworkError extends Error {
  override readonly name = 'NetworkError';

  constructor(
    /** Node's code for the failure, such as ECONNREFUSED or CERT_HAS_EXPIRED. */
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** It was the proxy that failed or refused, and the server has seen nothing. */
export class ProxyError extends NetworkError {}

/** Whether the same request may succeed later. A certificate that is not trusted will not. */
export function isTransient(error: unknown): boolean {
  if (error instanceof StatusError) return [408, 429, 502, 503, 504].includes(error.code);
  return (
    error instanceof NetworkError &&
    /^E(CONN|PIPE|TIMEDOUT|HOST|NET|AI_AGAIN|NOTFOUND)/.test(error.code)
  );
}
