// What anyone may read: each issuer's discovery document, its JWKS, and a page for people. Verifiers
// replace their keys on a 200 and keep them on an error, so in doubt the answer is an error, and never
// fewer keys.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { ApiError, toApiError, unavailable } from '../errors.js';
import { QUEUES, type Scheduler } from '../fairness/scheduler.js';
import type { Availability } from '../replica/availability.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { PublicRoute } from '../telemetry/request-stats.js';
import type { FindReady } from '../transport/fast-lane.js';
import { sendError } from '../transport/respond.js';
import type { Document } from './document.js';
import { issuerOf, type Documents, type Published } from './documents.js';
import { issuerPage } from './issuer-page.js';
import type { NamedIssuers } from './named-issuers.js';

/** Repeated slashes count as one, because kOps makes kube-apiserver advertise a path with two. */
const PUBLIC_PATH =
  /^\/+([^/?]+)\/+(?:(openid\/+v1\/+jwks)|(?:\.|%2[eE])well-known\/+openid-configuration)\/*(?:\?|$)/;
const ISSUER_PATH = /^\/+([\da-f]{64})\/*(?:\?|$)/;
const HOST = /^(?:[a-z0-9_][a-z0-9_.-]{0,252}|\[[0-9a-f:.]{2,45}\])(?::\d{1,5})?$/i;
/** A weight of zero means that the type is not accepted. */
const ACCEPTS_HTML = /\btext\/html\b(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))/i;
const METHODS = 'GET, HEAD, OPTIONS';

interface Target {
  route: PublicRoute;
  universe: string;
  /** Set if the request is for a named issuer. */
  issuer?: string;
}

type Answer = Document | ApiError;

function parseTarget(url: string): Target | undefined {
  // The commonest request by far, without the cost of the pattern.
  if (url.length === 80 && url.indexOf('/', 1) === 65 && url.endsWith('/openid/v1/jwks')) {
    return { route: 'jwks', universe: url.slice(1, 65) };
  }
  const [, universe, jwks] = PUBLIC_PATH.exec(url) ?? [];
  return universe === undefined
    ? undefined
    : { route: jwks ? 'jwks' : 'openid_configuration', universe };
}

/** Any other request for an issuer's own path is the Kubernetes API's. */
const wantsPage = ({ method, headers }: IncomingMessage): boolean =>
  (method === 'GET' || method === 'HEAD') && ACCEPTS_HTML.test(headers.accept ?? '');

function parsePageTarget(url: string): Target | undefined {
  const universe = ISSUER_PATH.exec(url)?.[1];
  return universe === undefined ? undefined : { route: 'issuer_page', universe };
}

export interface PublicParts {
  availability: Availability;
  documents: Documents;
  metrics: Metrics;
  scheduler: Scheduler;
  publicUrl: string | undefined;
  namedIssuers: NamedIssuers;
  allowedUniverses: ReadonlySet<string> | undefined;
}

/** The routes that anyone may read. They run ahead of Express, and never touch etcd. */
export class PublicRoutes {
  constructor(private readonly parts: PublicParts) {}

  /** False if the request is for something else. */
  handle(request: IncomingMessage, response: ServerResponse, sent: string): boolean {
    const { url = '', method, headers } = request;
    const target =
      this.parts.namedIssuers.find(headers.host ?? '', sent) ??
      parseTarget(url) ??
      parsePageTarget(url);
    if (!target || (target.route === 'issuer_page' && !wantsPage(request))) return false;
    const startedAt = performance.now();
    const finish = (found: Answer | undefined): void => {
      send(request, response, found);
      this.parts.metrics.requests.record(target.route, response.statusCode, startedAt);
    };
    this.whenAllowed(target.route, request, finish, () => {
      if (method === 'GET' || method === 'HEAD') return this.find(target, headers.host ?? '');
      return method === 'OPTIONS'
        ? undefined
        : new ApiError(405, `this document takes only ${METHODS}`);
    });
    return true;
  }

  /** For a port that has nothing else. */
  handleAlone(request: IncomingMessage, response: ServerResponse, sent: string): void {
    if (this.handle(request, response, sent)) return;
    const message = 'this port has only the public documents; members use the TLS port (--listen)';
    const finish = (): void => {
      sendError(response, new ApiError(404, message));
      this.parts.metrics.requests.record('other', 404);
    };
    this.whenAllowed('other', request, finish, () => undefined);
  }

  findReady(path: string, host: string, sent: string): ReturnType<FindReady> {
    const target = this.parts.namedIssuers.find(host, sent) ?? parseTarget(path);
    if (!target || target.route === 'issuer_page') return undefined;
    const answer = this.find(target, host);
    return answer instanceof ApiError || answer instanceof Promise
      ? undefined
      : { route: target.route, answer };
  }

  /** Finds an answer and hands it to `finish`, unless the client leaves while it waits. */
  private whenAllowed(
    route: PublicRoute | 'other',
    { socket }: IncomingMessage,
    finish: (answer: Answer | undefined) => void,
    find: () => Answer | Promise<Answer> | undefined,
  ): void {
    const { scheduler } = this.parts;
    const findUnlessGone = (): ReturnType<typeof find> => (socket.destroyed ? undefined : find());
    let answer: Answer | Promise<Answer | undefined> | undefined;
    // The page is made anew each time, so it waits with the members' work and not among verifiers.
    if (route === 'issuer_page') answer = scheduler.take(QUEUES.issuerPages, socket).then(find);
    else if (scheduler.readers.tryTake()) answer = find();
    else
      answer = new Promise<void>((go) => scheduler.readers.wait(go, socket)).then(findUnlessGone);
    if (!(answer instanceof Promise)) return finish(answer);
    void answer.catch(toApiError).then((found) => socket.destroyed || finish(found));
  }

  private find(target: Target, host: string): Answer | Promise<Answer> {
    const { availability, documents, allowedUniverses } = this.parts;
    const { universe } = target;
    const outage = availability.whyNoDocuments();
    if (outage) return unavailable(outage);
    if (allowedUniverses && !allowedUniverses.has(universe)) {
      return new ApiError(404, 'this server does not serve this universe (--allow-universe)');
    }
    if (availability.isBlocked(universe))
      return new ApiError(404, "this server's operator has blocked this universe");
    const published = documents.of(universe);
    return published instanceof Promise
      ? published.then((built) => this.pick(target, host, built), toApiError)
      : this.pick(target, host, published);
  }

  private pick(
    { route, universe, issuer }: Target,
    host: string,
    published: Published | undefined,
  ): Answer {
    if (published?.failure) return unavailable(published.failure);
    const jwks = published?.jwks;
    if (route === 'jwks') return jwks ?? noEndpoints();

    const { documents, publicUrl } = this.parts;
    if (!issuer && !publicUrl && !HOST.test(host))
      return new ApiError(400, 'the Host header is not a host name and optional port');
    const base = publicUrl ?? `https://${host}`;
    if (route === 'issuer_page')
      return jwks
        ? issuerPage(issuer ?? issuerOf(base, universe), jwks, published.since)
        : noEndpoints();
    return (
      (published &&
        (issuer
          ? documents.namedConfiguration(published, issuer)
          : documents.configuration(published, universe, base))) ??
      new ApiError(404, 'no endpoint in this universe has spec.oidc')
    );
  }
}

const noEndpoints = (): ApiError => new ApiError(404, 'this universe has no endpoints');

/** Without an answer, it is a reply to OPTIONS. */
function send(
  request: IncomingMessage,
  response: ServerResponse,
  answer: Answer | undefined,
): void {
  if (!answer) {
    response.writeHead(204, {
      'Access-Control-Allow-Origin': '*',
      'Access-Control-Allow-Methods': METHODS,
      'Access-Control-Allow-Headers': '*',
    });
    response.end();
    return;
  }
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
