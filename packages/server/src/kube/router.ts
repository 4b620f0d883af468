// The Kubernetes API that members and owners use. No handler runs until the client's certificate chain
// has been verified and the policy of the universe in the path has accepted the client, and no
// handler sees that universe's ID anywhere but in its `caller`.
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { isUniverseId, messageOf, shorten } from '#api';
import { tenantOf, type Caller } from '../access/caller.js';
import { ApiError, toApiError } from '../errors.js';
import { addressGroup } from '../fairness/address.js';
import { QUEUES, type Scheduler } from '../fairness/scheduler.js';
import { ClientGone } from '../fairness/waiters.js';
import type { Kind } from '../kinds/kind.js';
import { SIGNING_KEYS } from '../kinds/signing-key.js';
import { viewOf, type Views } from '../registry/views.js';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import type { ChainVerifier } from '../transport/chain-verifier.js';
import { sendError, setWarnings } from '../transport/respond.js';
import { authenticate, type AuthenticationParts } from './authenticate.js';
import { localsOf } from './call.js';
import { newRouter, type ErrorRequestHandler, type RequestHandler } from './express.js';
import { coreRoutes } from './meta/core-group.js';
import { discoveryRoutes } from './meta/discovery.js';
import { issuerNameRoutes, type IssuerNameParts } from './meta/issuer-names.js';
import { signingKeyRoutes, type SigningKeyParts } from './read/signing-keys.js';
import { logRequests } from './request-log.js';
import { routeKind, type ResourceParts } from './resource-routes.js';

export interface RouterParts
  extends ResourceParts, AuthenticationParts, SigningKeyParts, IssuerNameParts {
  kinds: Kind[];
  views: Views;
  chainVerifier: ChainVerifier;
  scheduler: Scheduler;
  telemetry: Telemetry;
}

/** Every request passes through these steps in order. */
export function createRouter(parts: RouterParts): RequestListener {
  const { kinds, views, telemetry } = parts;
  const router = newRouter();

  router.use(
    measure(telemetry),
    logRequests(telemetry.log),
    verifyChain(parts.chainVerifier),
    waitToParsePolicy(parts),
    waitForScheduler(parts),
    requireUniverse,
    requireCaller(parts),
    refuseImpersonation,
    removeUniverseFromPath,
  );
  for (const kind of kinds) routeKind(router, kind, viewOf(views, kind), parts);
  router.use(
    signingKeyRoutes(parts),
    issuerNameRoutes(parts),
    discoveryRoutes([...kinds, SIGNING_KEYS]),
    coreRoutes(parts.limits),
  );
  router.use(() => {
    throw new ApiError(404, 'the server could not find the requested resource');
  });
  router.use(renderError(telemetry));
  return (request, response) => router(request, response, () => response.destroy());
}

function partsOfUrl({ url = '' }: IncomingMessage): Record<'universe' | 'path' | 'query', string> {
  const [, universe = '', path = '', query = ''] = /^\/+([^/?]*)([^?]*)(.*)$/s.exec(url) ?? [];
  return { universe, path, query };
}

/** Gives the function that judges this request's client by the policy of the moment. */
function authenticatorFor(
  parts: AuthenticationParts,
  request: IncomingMessage,
  response: ServerResponse,
): () => Caller {
  const [{ universe }, { proof }] = [partsOfUrl(request), localsOf(response)];
  if (!proof) throw new Error('a client was judged before its chain was verified');
  return () => authenticate(parts, proof, universe);
}

function measure({ metrics }: Telemetry): RequestHandler {
  return (_request, response, next) => {
    const startedAt = performance.now();
    response.on('close', () => {
      const { route = 'other' } = localsOf(response);
      // 499 is nginx's code for a client that left before its answer.
      const code = response.headersSent ? response.statusCode : 499;
      metrics.requests.record(route, code, startedAt);
    });
    next();
  };
}

function verifyChain(chainVerifier: ChainVerifier): RequestHandler {
  return async (request, response, next) => {
    localsOf(response).proof = await chainVerifier.proofOf(request.socket as TLSSocket);
    next();
  };
}

/** The next middleware reads the policy to choose a queue, and any certificate can make it do so. */
function waitToParsePolicy({ policies, scheduler }: RouterParts): RequestHandler {
  return (request, response, next) => {
    const { socket } = request;
    if (!localsOf(response).proof?.holder || !policies.isCostly(partsOfUrl(request).universe))
      return next();
    return scheduler.take(QUEUES.chains(addressGroup(socket.remoteAddress)), socket).then(next);
  };
}

/** Even a refusal takes time, so every request waits: a stranger's apart from all members' work. */
function waitForScheduler(parts: RouterParts): RequestHandler {
  const queueFor = (request: IncomingMessage, response: ServerResponse): string => {
    try {
      const tenant = tenantOf(authenticatorFor(parts, request, response)());
      return request.method === 'GET' || request.method === 'HEAD' ? QUEUES.reads(tenant) : tenant;
    } catch {
      return QUEUES.refusals;
    }
  };
  return async (request, response, next) => {
    await parts.scheduler.take(queueFor(request, response), request.socket);
    next();
  };
}

const requireUniverse: RequestHandler = (request, _response, next) => {
  const { universe, path } = partsOfUrl(request);
  // A mistyped ID before an API path gets a 401, which can tell the right one.
  if (!isUniverseId(universe) && !/^\/+(apis?|version|openapi)(\/|$)/.test(path)) {
    throw new ApiError(
      404,
      'every path starts with a universe ID: 64 lower-case hex digits, which "discoveryctl id ca.crt" prints',
    );
  }
  next();
};

function requireCaller(parts: AuthenticationParts): RequestHandler {
  return (request, response, next) => {
    const reauthenticate = authenticatorFor(parts, request, response);
    Object.assign(localsOf(response), { caller: reauthenticate(), reauthenticate });
    next();
  };
}

const refuseImpersonation: RequestHandler = (request, _response, next) => {
  if (Object.keys(request.headers).some((name) => name.startsWith('impersonate-'))) {
    const message = 'impersonation is not supported: a client acts only as its own certificate';
    throw new ApiError(403, message, { refusal: 'impersonation' });
  }
  next();
};

/** Repeated slashes count as one, as in the public routes. */
const removeUniverseFromPath: RequestHandler = (request, _response, next) => {
  const { path, query } = partsOfUrl(request);
  request.url = `/${path}`.replace(/\/{2,}/g, '/') + query;
  next();
};

function renderError(telemetry: Telemetry): ErrorRequestHandler {
  return (thrown: unknown, request, response, _next) => {
    if (thrown instanceof ClientGone) return;
    const error = (localsOf(response).error = toApiError(thrown));
    const { caller, route } = localsOf(response);
    const fields = {
      route,
      universe: caller?.universe,
      cn: caller && shorten(caller.name, 253),
      address: request.socket.remoteAddress,
    };
    if (error.code === 500) {
      const stack = thrown instanceof Error ? thrown.stack : messageOf(thrown);
      telemetry.log.sample('internal', 'error', 'internal error', { ...fields, stack });
    } else if (error.options.refusal) {
      reportRefusal(telemetry, error.options.refusal, {
        ...fields,
        code: error.code,
        detail: shorten(error.message, 500),
      });
    }
    if (response.headersSent) {
      // A cut connection is the only way left to say that the answer is incomplete.
      response.destroy();
      return;
    }
    // kubectl discards the body of a refusal during discovery, but prints warnings.
    if (error.code === 401 || (error.code === 403 && !route))
      setWarnings(response, [error.message]);
    // The client's next try may then reach a replica that can see etcd.
    if (error.code >= 503 || error.code === 408) response.shouldKeepAlive = false;
    sendError(response, error);
  };
}
