import type { RequestListener } from 'node:http';
import type { TLSSocket } from 'node:tls';
import {
  Router,
  type ErrorRequestHandler,
  type Request,
  type RequestHandler,
  type Response,
} from 'express';
import { isUniverseId, messageOf, shorten } from '#api';
import { tenantOf, type Caller } from '../access/caller.js';
import { ApiError, toApiError } from '../errors.js';
import { addressGroup } from '../fairness/address.js';
import type { Scheduler } from '../fairness/scheduler.js';
import type { Kind } from '../kinds/kind.js';
import { viewOf, type Views } from '../registry/views.js';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import type { ChainVerifier } from '../transport/chain-verifier.js';
import { sendError, setWarnings } from '../transport/respond.js';
import { authenticate, type AuthenticationParts } from './authenticate.js';
import { localsOf } from './call.js';
import { coreRoutes } from './meta/core-group.js';
import { discoveryRoutes } from './meta/discovery.js';
import { routeKind, type ResourceParts } from './resource-routes.js';

export interface RouterParts extends ResourceParts, AuthenticationParts {
  kinds: Kind[];
  views: Views;
  chainVerifier: ChainVerifier;
  scheduler: Scheduler;
  telemetry: Telemetry;
}

/**
 * The Kubernetes API. Every request passes through these steps in order.
 *
 * It is Express's router without its application object, which swaps the prototypes of every
 * request and response and so slows all of Node's HTTP code, the public routes' too. Handlers
 * therefore have only Node's methods, `params` and `locals`.
 */
export function createRouter(parts: RouterParts): RequestListener {
  const { kinds, views, telemetry } = parts;
  const app = Router({ caseSensitive: true });

  app.use(measure(telemetry), requireCaller(parts));
  for (const kind of kinds) routeKind(app, kind, viewOf(views, kind), parts);
  app.use(discoveryRoutes(kinds), coreRoutes(parts.limits));
  app.use(() => {
    throw new ApiError(404, 'the server could not find the requested resource');
  });
  app.use(renderError(telemetry));
  return (request, response) => {
    (response as Response).locals = {};
    app(request as Request, response as Response, () => response.destroy());
  };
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

/** Proves that the caller has a place in the path's universe, and takes that off the path. */
function requireCaller(parts: RouterParts): RequestHandler {
  return async (request, response, next) => {
    const [, universe = '', path = '', query = ''] =
      /^\/+([^/?]*)([^?]*)(.*)$/s.exec(request.url) ?? [];
    // A mistyped ID before an API path gets a 401, which can tell the right one.
    if (!isUniverseId(universe) && !/^\/+(apis?|version|openapi)(\/|$)/.test(path)) {
      throw new ApiError(
        404,
        'every path starts with a universe ID: 64 lower-case hex digits, which "discoveryctl id ca.crt" prints',
      );
    }
    const proof = await parts.chainVerifier.proofOf(request.socket as TLSSocket);
    const reauthenticate = (): Caller => authenticate(parts, proof, universe);
    // Even a refusal takes time from readers, so while they are owed some, every request waits.
    const { scheduler } = parts;
    if (scheduler.readers.isOwed) await scheduler.take(queueFor(reauthenticate, request));
    scheduler.readers.charge('request');
    Object.assign(localsOf(response), { caller: reauthenticate(), reauthenticate });
    if (Object.keys(request.headers).some((name) => name.startsWith('impersonate-'))) {
      const message = 'impersonation is not supported: a client acts only as its own certificate';
      throw new ApiError(403, message, { refusal: 'impersonation' });
    }
    request.url = `/${path}`.replace(/\/{2,}/g, '/') + query;
    next();
  };
}

/** One who has no place in the universe must not wait among its members. */
function queueFor(reauthenticate: () => Caller, { socket }: Request): string {
  try {
    return tenantOf(reauthenticate());
  } catch {
    return addressGroup(socket.remoteAddress);
  }
}

function renderError(telemetry: Telemetry): ErrorRequestHandler {
  return (thrown: unknown, request, response, _next) => {
    const error = toApiError(thrown);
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
