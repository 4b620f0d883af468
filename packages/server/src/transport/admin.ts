import { createServer, type Server } from 'node:http';
import type { Registry } from 'prom-client';
import { messageOf } from '#api';

/**
 * Probes and metrics, in plain HTTP. `whyNotReady` must not depend on etcd being reachable, or an
 * etcd outage would take every replica out of the balancer while their caches are still good.
 */
export function createAdminServer(
  registry: Registry,
  whyNotReady: () => string | undefined,
): Server {
  return createServer((request, response) => {
    const answer = (
      code: number,
      body: string,
      type: string = 'text/plain; charset=utf-8',
    ): void => {
      response.writeHead(code, { 'Content-Type': type }).end(body);
    };
    const path = request.url?.split('?')[0];
    if (path === '/livez') {
      answer(200, 'ok');
    } else if (path === '/readyz') {
      const reason = whyNotReady();
      answer(reason ? 503 : 200, reason ?? 'ok');
    } else if (path === '/metrics') {
      registry.metrics().then(
        (text) => answer(200, text, registry.contentType),
        (error: unknown) => answer(500, messageOf(error)),
      );
    } else {
      answer(404, 'this port serves /livez, /readyz and /metrics');
    }
  });
}
