import fc from 'fast-check';

/**
 * Calls `check` with a source of choices, again and again. The seed is fixed, so that every run of
 * the suite is the same. `make soak` runs many times longer, from a new seed that a failure prints.
 */
export function search(runs, check) {
  const rounds = Number(process.env.SOAK_ROUNDS ?? 0);
  const seed = Number(process.env.SOAK_SEED ?? (rounds ? Date.now() : 1));
  return searchFrom(seed, runs * (1 + 2 * rounds), check);
}

/** For a test that expects one known fault, since another seed may meet another fault first. */
export async function searchFrom(seed, numRuns, check) {
  const property = fc.asyncProperty(fc.noShrink(fc.infiniteStream(fc.noBias(fc.nat()))), (tape) => {
    const below = (n) => tape.next().value % n;
    return check({
      below,
      chance: (share) => below(1000) < share * 1000,
      pick: (list) => list[below(list.length)],
    });
  });
  await fc.assert(property, { seed, numRuns, includeErrorInReport: true });
}

/** A limit for a test that searches, which only catches a hang. */
export const SEARCH_TIMEOUT = 240_000 * (1 + Number(process.env.SOAK_ROUNDS ?? 0));
