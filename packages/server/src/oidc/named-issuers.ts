// The issuers that the operator has named with --issuer. Every address that a name answers at is a
// key of one table, so a request has at most one meaning, and two names collide exactly when they
// want the same key.
import { isUniverseId, quote } from '#api';
import type { NamedIssuer } from '../config/issuers.js';
import { StartupError } from '../errors.js';
import type { PublicRoute } from '../telemetry/request-stats.js';
import { prefixRemover } from '../transport/path-prefix.js';

export interface NamedTarget {
  route: PublicRoute;
  universe: string;
  issuer: string;
}

/** A running verifier remembers the `jwks_uri` of the name's former host, so the usual ones work too. */
const ROUTES: [path: string, route: PublicRoute][] = [
  ['', 'issuer_page'],
  ['/.well-known/openid-configuration', 'openid_configuration'],
  ['/openid/v1/jwks', 'jwks'],
  ['/keys.json', 'jwks'],
  ['/keys', 'jwks'],
  ['/.well-known/jwks.json', 'jwks'],
];

/** The port does not count, because a balancer or a proxy may change it or leave it out. */
const hostKey = (host: string): string => host.toLowerCase().replace(/\.?(?::\d{1,5})?$/, '');

/** Repeated slashes count as one, and a letter or a dot is the same when it is escaped. */
function pathKey(url: string): string {
  const path = url.split('?', 1)[0] ?? '';
  const unescaped = path.replace(/%[\da-f]{2}/gi, (escape) => {
    const character = String.fromCharCode(parseInt(escape.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
  });
  return unescaped.replace(/\/+/g, '/').replace(/\/$/, '');
}

export class NamedIssuers {
  private readonly hosts = new Map<string, Map<string, NamedTarget>>();
  private readonly universes = new Map<string, string>();
  private readonly names = new Map<string, string[]>();

  constructor(issuers: NamedIssuer[], publicUrl: string | undefined) {
    const withoutPrefix = prefixRemover(publicUrl);
    for (const { url, universe } of issuers) {
      if (this.universes.get(url) === universe) continue;
      const { host, pathname } = new URL(url);
      const paths = this.hosts.get(hostKey(host)) ?? new Map<string, NamedTarget>();
      this.hosts.set(hostKey(host), paths);
      for (const [suffix, route] of ROUTES) {
        const path = pathKey(pathname) + suffix;
        // A universe's own paths are served under every host name.
        if ([path, withoutPrefix(path)].some((each) => isUniverseId(each.split('/')[1] ?? '')))
          throw new StartupError(
            `--issuer ${quote(url)} would collide with a universe's own paths: its path may not start with 64 hex digits`,
          );
        const rival = paths.get(path);
        if (rival)
          throw new StartupError(
            `--issuer ${quote(url)} would collide with --issuer ${quote(rival.issuer)}: both would answer at ${quote(hostKey(host) + (path || '/'))}, on any port`,
          );
        paths.set(path, { route, universe, issuer: url });
      }
      this.universes.set(url, universe);
      this.names.set(universe, [...this.of(universe), url]);
    }
  }

  /** @param url As the client sent it, with the path of --public-url if it had that. */
  find(host: string, url: string): NamedTarget | undefined {
    if (this.hosts.size === 0) return undefined;
    return this.hosts.get(hostKey(host))?.get(pathKey(url));
  }

  of(universe: string): readonly string[] {
    return this.names.get(universe) ?? [];
  }

  universeOf(url: string): string | undefined {
    return this.universes.get(url);
  }
}
