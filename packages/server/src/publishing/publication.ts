// The JWKS as a pure function of a universe's records, its policy and the time.
import { MAX_PUBLISHED_KEYS } from '#api';
import type { Steps } from '../fairness/steps.js';
import type { UniverseKeys } from './universe-keys.js';
import type { EndpointKeys } from './endpoint-keys.js';
import { capKeys, selectKeys, type Selection } from './selection.js';

export interface Publication extends Selection {
  /** How many there were before the cap on their number. */
  wanted: number;
}

/** A key that the policy keeps out is dropped first, so it retires nobody and takes no place. */
function* permitted({ endpoints, rules }: UniverseKeys): Steps<EndpointKeys[]> {
  if (!rules?.exists) return rules ? endpoints : [];
  const kept: EndpointKeys[] = [];
  for (const endpoint of endpoints) {
    const candidates = endpoint.candidates.filter(
      ({ derivedKid, sponsors }) => !rules.whyKeptOut(derivedKid, sponsors),
    );
    if (kept.push({ ...endpoint, candidates }) % 16 === 0) yield;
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
