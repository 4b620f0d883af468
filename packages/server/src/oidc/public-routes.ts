import type { IncomingMessage, ServerResponse } from 'node:http';
import { ApiError, notLoaded } from '../errors.js';
import type { RecordView } from '../registry/record.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { PublicRoute } from '../telemetry/request-stats.js';
import { sendError } from '../transport/respond.js';
import type { Document, Documents } from './documents.js';

/** Repeated slashes count as one, because kOps makes kube-apiserver advertise a path with two. */
const PUBLIC_PATH =
  /^\/+([^/?]+)\/+(?:(openid\/+v1\/+jwks)|\.well-known\/+openid-configuration)\/*(?:\?|$)/;
const HOST = /^(?:[a-z0-9_][a-z0-9_.-]{0,252}|\[[0-9a-f:.]{2,45}\])(?::\d{1,5})?$/i;
const METHODS = 'GET, HEAD, OPTIONS';

function parseTarget(url: string): { route: PublicRoute; universe: string } | undefined {
  // The commonest request by far, without the cost of the pattern.
  if (url.length === 80 && url.indexOf('/', 1) === 65 && url.endsWith('/openid/v1/jwks')) {
    return { route: 'jwks', universe: url.slice(1, 65) };
  }
  const [, universe, jwks] = PUBLIC_PATH.exec(url) ?? [];
  return universe === undefined
    ? undefined
    : { route: jwks ? 'jwks' : 'openid_configuration', universe };
}

export interface PublicParts {
  view: RecordView;
  documents: Documents;
  metrics: Metrics;
  publicUrl: string | undefined;
  allowedUniverses: ReadonlySet<string> | undefined;
}

/** The two routes that anyone may read. They run ahead of Express, and never touch etcd. */
export class PublicRoutes {
  constructor(private readonly parts: PublicParts) {}

  /** False if the request is for something else. */
  handle(request: IncomingMessage, response: ServerResponse): boolean {
    const target = parseTarget(request.url ?? '');
    if (!target) return false;
    const { route, universe } = target;
    const startedAt = performance.now();

    if (request.method === 'OPTIONS') {
      response.writeHead(204, {
        'Access-Control-Allow-Origin': '*',
        'Access-Control-Allow-Methods': METHODS,
        'Access-Control-Allow-Headers': '*',
      });
      response.end();
    } else {
      send(request, response, this.find(request, route, universe));
    }
    this.parts.metrics.requests.record(route, response.statusCode, startedAt);
    return true;
  }

  /** Verifiers drop their keys on any 200 and keep them on an error, so in doubt this is an error. */
  private find(
    { method, headers }: IncomingMessage,
    route: PublicRoute,
    universe: string,
  ): Document | ApiError {
    const { view, documents, publicUrl, allowedUniverses } = this.parts;
    if (method !== 'GET' && method !== 'HEAD')
      return new ApiError(405, `this document takes only ${METHODS}`);
    if (!view.loaded) return notLoaded();
    if (allowedUniverses && !allowedUniverses.has(universe)) {
      return new ApiError(404, 'this server does not serve this universe (--allow-universe)');
    }
    if (route === 'jwks')
      return documents.jwks(universe) ?? new ApiError(404, 'this universe has no endpoints');

    const { host = '' } = headers;
    if (!publicUrl && !HOST.test(host))
      return new ApiError(400, 'the Host header is not a host name and optional port');
    return (
      documents.configuration(universe, publicUrl ?? `https://${host}`) ??
      new ApiError(404, 'no endpoint in this universe has spec.oidc')
    );
  }
}

function send(
  request: IncomingMessage,
  response: ServerResponse,
  answer: Document | ApiError,
): void {
  if (answer instanceof ApiError) {
    response.setHeader('Access-Control-Allow-Origin', '*');
    if (answer.code === 405) response.setHeader('Allow', METHODS);
    sendError(response, answer);
    return;
  }
  // Our tags are quoted and hold no comma, so finding one in the list is a match, weak or strong.
  const known = request.headers['if-none-match'];
  if (known !== undefined && (known === '*' || known.includes(answer.etag))) {
    response.writeHead(304, answer.headers).end();
  } else {
    response.writeHead(200, answer.headers).end(answer.body, 'latin1');
  }
}
