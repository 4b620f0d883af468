/**
 * Once a replica has served a JWKS without a revoked key, it never serves that key again.
 *
 *   reads        { replica, start, keys }        successful ones, in order for each replica
 *   revocations  { kid, start }                  every replica had served the key by then; none is lifted
 */
export function revokedKeysStayOut({ reads, revocations }) {
  return revocations.flatMap(({ kid, start }) => {
    const without = new Set();
    return reads.flatMap(({ replica, start: at, keys }) => {
      if (at < start) return [];
      if (!keys.includes(kid)) without.add(replica);
      return keys.includes(kid) && without.has(replica)
        ? [`replica ${replica} served ${kid} again`]
        : [];
    });
  });
}
