// Which endpoints store each published key. Whether a stored copy counts is the server's to say: it
// may have retired, or the policy may keep it out.
import { checkKey, type DiscoveryEndpoint, type Jwk } from '#api';
import { sameMaterial } from './parse.js';

/** An endpoint's keys in the form in which they would be published. */
export async function keysIn({ spec }: DiscoveryEndpoint): Promise<Jwk[]> {
  const keys: Jwk[] = [];
  for (const key of spec.oidc?.keys ?? []) {
    const verdict = await checkKey(key);
    keys.push(verdict.usable ? verdict.jwk : key);
  }
  return keys;
}

/**
 * The published `kid`s whose keys `some` endpoints store: `alone` if no other endpoint does, and
 * `shared` if another does, and several of these too, so that no single delete would name them.
 */
export async function keysHeldBy(
  some: DiscoveryEndpoint[],
  all: DiscoveryEndpoint[],
  published: Jwk[],
): Promise<{ alone: string[]; shared: string[] }> {
  const chosen = new Set(some);
  const holders = published.map((key) => ({ key, kid: key.kid ?? '', these: 0, others: 0 }));
  for (const endpoint of all) {
    const keys = await keysIn(endpoint);
    for (const holder of holders)
      if (keys.some((key) => sameMaterial(key, holder.key)))
        holder[chosen.has(endpoint) ? 'these' : 'others']++;
  }
  return {
    alone: holders.filter(({ these, others }) => these > 0 && others === 0).map(({ kid }) => kid),
    shared: holders.filter(({ these, others }) => these > 1 && others > 0).map(({ kid }) => kid),
  };
}
