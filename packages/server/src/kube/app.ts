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
import { ApiError, blocked, toApiError, unavailable } from '../errors.js';
import type { Kind } from '../kinds/kind.js';
import { viewOf, type Views } from '../registry/views.js';
import type { Availability } from '../storage/availability.js';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import type { Authenticator } from '../transport/authenticator.js';
import { sendError, setWarnings } from '../transport/respond.js';
import { localsOf } from './call.js';
import { coreRoutes } from './meta/core-group.js';
import { discoveryRoutes } from './meta/discovery.js';
import { routeKind, type ResourceParts } from './resource-routes.js';

export interface AppParts extends ResourceParts {
  kinds: Kind[];
  views: Views;
  authenticator: Authenticator;
  allowedUniverses: ReadonlySet<string> | undefined;
  availability: Availability;
  telemetry: Telemetry;
}

/**
 * The Kubernetes API. Every request passes through these steps in order.
 *
 * It is Express's router without its application object, which swaps the prototypes of every
 * request and response and so slows all of Node's HTTP code, the public routes' too. Handlers
 * therefore have only Node's methods, `params` and `locals`.
 */
export function createApp(parts: AppParts): RequestListener {
  const { kinds, views, telemetry } = parts;
  const app = Router({ caseSensitive: true });

  app.use(measure(telemetry), admit(parts));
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

/** Proves that the caller is a member of the path's universe, and takes that off the path. */
function admit({ authenticator, allowedUniverses, availability }: AppParts): RequestHandler {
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
    const member = await authenticator.authenticate(request.socket as TLSSocket, universe);
    if (allowedUniverses && !allowedUniverses.has(member.universe)) {
      const message = `universe ${member.universe} is not allowed on this server: ask its operator to add it to --allow-universe`;
      throw new ApiError(403, message, { refusal: 'universe_not_allowed' });
    }
    localsOf(response).member = member;
    if (Object.keys(request.headers).some((name) => name.startsWith('impersonate-'))) {
      const message = 'impersonation is not supported: a client acts only as its own certificate';
      throw new ApiError(403, message, { refusal: 'impersonation' });
    }
    const outage = availability.whyNoApi();
    if (outage) throw unavailable(outage);
    if (availability.isBlocked(member.universe)) throw blocked(member.universe);
    request.url = `/${path}`.replace(/\/{2,}/g, '/') + query;
    next();
  };
}

function renderError(telemetry: Telemetry): ErrorRequestHandler {
  return (thrown: unknown, request, response, _next) => {
    const error = toApiError(thrown);
    const { member, route } = localsOf(response);
    const fields = {
      route,
      universe: member?.universe,
      cn: member && shorten(member.name, 253),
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
