import type { RequestListener } from 'node:http';
import type { KeyPair } from '#pki';
import type { Config } from '../config/config.js';
import type { Readers } from '../fairness/readers.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { FastLane, type FindReady } from './fast-lane.js';
import { Listener } from './listener.js';
import { prefixRemover } from './path-prefix.js';
import { TlsTerminator } from './tls.js';

/** What answers requests. None of it sees the path of --public-url. */
export interface Routes {
  handle: RequestListener;
  /** The public routes, and 404 for anything else. */
  handlePublic: RequestListener;
  findReady: FindReady;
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
  const find: FindReady = (path, host) => routes.findReady(withoutPrefix(path), host);
  const lane = fastLane === 'on' ? new FastLane(find, telemetry.metrics.requests) : undefined;
  const listener = (tls: TlsTerminator | undefined, route: RequestListener): Listener => {
    const handle: RequestListener = (request, response) => {
      request.url = withoutPrefix(request.url ?? '');
      route(request, response);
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
