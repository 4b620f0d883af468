// The rules of HTTP/1.1 that hold on every route, and the answers to bytes that are not HTTP.
import type { IncomingMessage } from 'node:http';
import type { Limits } from '#api';
import { ApiError, overLimit } from '../errors.js';

const refusal = 'malformed_http';
const ABSOLUTE_FORM = /^https?:\/\/([^/?]*)\/?(.*)$/is;

/** Why a request that Node has parsed cannot be served. */
export function headProblem({ rawHeaders, httpVersion }: IncomingMessage): ApiError | undefined {
  let hosts = 0;
  for (let at = 0; at < rawHeaders.length; at += 2)
    if (rawHeaders[at]?.length === 4 && rawHeaders[at]?.toLowerCase() === 'host') hosts++;
  return hosts > 1 || (hosts === 0 && httpVersion === '1.1')
    ? new ApiError(400, 'a request must have exactly one Host header', { refusal })
    : undefined;
}

export const unknownExpectation = (): ApiError =>
  new ApiError(417, 'the only Expect that is supported is 100-continue', { refusal });

/** A target such as `https://host/path` names the host, in place of the header (RFC 9112, 3.2.2). */
export function toOriginForm(request: IncomingMessage): void {
  if (request.url?.startsWith('/')) return;
  const [, host, path] = ABSOLUTE_FORM.exec(request.url ?? '') ?? [];
  if (host === undefined) return;
  request.headers.host = host;
  request.url = `/${path}`;
}

/** The answer to an error of Node's HTTP server, if the client can still be told. */
export function explainClientError(code: string, limits: Limits): ApiError | undefined {
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT')
    return overLimit(408, 'the request did not arrive in time', limits, 'headerTimeout');
  if (code === 'HPE_HEADER_OVERFLOW')
    return new ApiError(431, 'the URL and headers are too large; the limit is 16 KiB', { refusal });
  return code.startsWith('HPE_')
    ? new ApiError(400, 'the request is not valid HTTP/1.1', { refusal })
    : undefined;
}
