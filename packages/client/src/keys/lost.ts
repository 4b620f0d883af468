// Which keys would leave the JWKS if some members were deleted together.
import { checkKey, KOPS_MANAGER, type DiscoveryEndpoint } from '#api';

export const lastSeenOf = ({ spec }: DiscoveryEndpoint): number => Date.parse(spec.lastSeen ?? '');
const isKops = ({ metadata }: DiscoveryEndpoint): boolean =>
  metadata.managedFields?.some(({ manager }) => manager === KOPS_MANAGER) ?? false;

async function kidsHeldBy(
  items: DiscoveryEndpoint[],
  usableOnly: boolean,
): Promise<Set<string | undefined>> {
  const kids = new Set<string | undefined>();
  for (const item of items) {
    for (const key of item.spec.oidc?.keys ?? []) {
      const verdict = await checkKey(key);
      if (verdict.usable)
        kids.add(verdict.jwk.kid).add(isKops(item) ? verdict.derivedKid : undefined);
      else if (!usableOnly) kids.add(key.kid);
    }
  }
  return kids;
}

/** The published keys that nothing else is sure to keep. In doubt, a key is listed. */
export async function keysLost(
  published: string[],
  all: DiscoveryEndpoint[],
  going: DiscoveryEndpoint[],
): Promise<string[]> {
  const doomed = new Set(going);
  const staying = all.filter((item) => !doomed.has(item));
  const registrations = staying.filter(isKops);
  // A kOps registration that a later one follows may have retired, and then keeps nothing.
  const mayBeRetired = (item: DiscoveryEndpoint): boolean =>
    isKops(item) &&
    registrations.some(
      (other) =>
        other.metadata.namespace === item.metadata.namespace &&
        lastSeenOf(other) > lastSeenOf(item),
    );
  const kept = await kidsHeldBy(
    staying.filter((item) => !mayBeRetired(item)),
    true,
  );
  const held = await kidsHeldBy(going, false);
  return published.filter((kid) => held.has(kid) && !kept.has(kid));
}
