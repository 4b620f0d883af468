// Publishing: which of the keys that a universe's endpoints hold go into its JWKS. The answer is a pure
// function of the records, the policy and the time, so every replica gives the same one, and a write
// can work out beforehand which keys it would add or take out.
import { MAX_PUBLISHED_KEYS } from '#api';
import type { Steps } from '../fairness/steps.js';
import type { UniverseKeys } from './universe-keys.js';
import type { EndpointKeys } from './endpoint-keys.js';
import { capKeys, selectKeys, type Selection } from './selection.js';

export interface Publication extends Selection {
  /** How many there were before the cap on their number. */
  wanted: number;
}

/** A key that the policy keeps out is dropped first, so it retires no other and does not count towards the cap. */
function* permitted({ endpoints, rules }: UniverseKeys): Steps<EndpointKeys[]> {
  if (!rules) return [];
  const kept: EndpointKeys[] = [];
  for (const endpoint of endpoints) {
    const candidates = endpoint.candidates.filter(
      ({ derivedKid, sponsors }) => !rules.whyKeptOut(derivedKid, sponsors),
    );
    const isWhole = candidates.length === endpoint.candidates.length;
    if (kept.push(isWhole ? endpoint : { ...endpoint, candidates }) % 16 === 0) yield;
  }
  return kept;
}

export function* publicationOf(
  universeKeys: UniverseKeys,
  now: number,
  retiredKeyGrace: number,
): Steps<Publication> {
  const selection = yield* selectKeys(yield* permitted(universeKeys), now, retiredKeyGrace);
  const choices = yield* capKeys(selection.choices, MAX_PUBLISHED_KEYS);
  return { ...selection, choices, wanted: selection.choices.length };
}
