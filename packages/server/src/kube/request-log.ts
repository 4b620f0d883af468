import { shorten } from '#api';
import type { Log } from '../telemetry/log.js';
import { localsOf } from './call.js';
import type { RequestHandler } from './express.js';

/** At `--log-level debug`, writes one line for each request once it has ended. */
export function logRequests(log: Log): RequestHandler {
  if (!log.isEnabled('debug')) return (_request, _response, next) => next();
  return (request, response, next) => {
    const startedAt = performance.now();
    // Later steps rewrite the URL, and a closed socket has no address.
    const [url, address] = [shorten(request.url ?? '', 500), request.socket.remoteAddress];
    response.on('close', () => {
      const { caller, error } = localsOf(response);
      log.write('debug', 'request', {
        method: request.method,
        url,
        code: response.headersSent ? response.statusCode : 499,
        milliseconds: Math.round(performance.now() - startedAt),
        cn: caller && shorten(caller.name, 253),
        address,
        userAgent: shorten(request.headers['user-agent'] ?? '', 200) || undefined,
        detail: error && shorten(error.message, 500),
      });
    });
    next();
  };
}
