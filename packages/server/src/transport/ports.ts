import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { KeyPair } from '#pki';
import type { Config } from '../config/config.js';
import type { Readers } from '../fairness/readers.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { FastLane, type FindReady } from './fast-lane.js';
import { Listener } from './listener.js';
import { prefixRemover } from './path-prefix.js';
import { TlsTerminator } from './tls.js';

type Route = (request: IncomingMessage, response: ServerResponse, sent: string) => void;

/**
 * What answers requests. A request's URL has lost the path of --public-url by then. `sent` is the URL
 * as the client sent it, by which a named issuer is found.
 */
export interface Routes {
  handle: Route;
  /** The public routes, and 404 for anything else. */
  handlePublic: Route;
  findReady: (path: string, host: string, sent: string) => ReturnType<FindReady>;
}

export interface Ports {
  tls: TlsTerminator;
  /** For --listen. */
  secure: Listener;
  /** For --public-listen. */
  plain: Listener;
}

export function createPorts(
  routes: Routes,
  pair: KeyPair,
  { limits, publicUrl, proxyProtocol, fastLane }: Config,
  readers: Readers,
  telemetry: Telemetry,
): Ports {
  const withoutPrefix = prefixRemover(publicUrl);
  const find: FindReady = (path, host) => routes.findReady(withoutPrefix(path), host, path);
  const lane = fastLane === 'on' ? new FastLane(find, telemetry.metrics.requests) : undefined;
  const listener = (tls: TlsTerminator | undefined, route: Route): Listener => {
    const handle: RequestListener = (request, response) => {
      const { url: sent = '' } = request;
      request.url = withoutPrefix(sent);
      route(request, response, sent);
    };
    return new Listener({ tls, lane, handle, readers, limits, telemetry });
  };
  const tls = new TlsTerminator(pair, proxyProtocol, telemetry);
  return {
    tls,
    secure: listener(tls, routes.handle),
    plain: listener(undefined, routes.handlePublic),
  };
}
