// The JWKS as a pure function of a universe's records, its policy and the time.
import { MAX_PUBLISHED_KEYS } from '#api';
import type { Steps } from '../fairness/steps.js';
import type { Census } from './universe-keys.js';
import type { Claimant } from './endpoint-keys.js';
import { capKeys, selectKeys, type Selection } from './selection.js';

export interface Publication extends Selection {
  /** How many there were before the cap on their number. */
  wanted: number;
}

/** A key that the policy keeps out is dropped first, so it retires nobody and takes no place. */
function* permitted({ claimants, rules }: Census): Steps<Claimant[]> {
  if (!rules?.exists) return rules ? claimants : [];
  const kept: Claimant[] = [];
  for (const claimant of claimants) {
    const claims = claimant.claims.filter(
      ({ material, sponsors }) => !rules.whyKeptOut(material, sponsors),
    );
    if (kept.push({ ...claimant, claims }) % 16 === 0) yield;
  }
  return kept;
}

export function* publicationOf(
  census: Census,
  now: number,
  retiredKeyGrace: number,
): Steps<Publication> {
  const selection = yield* selectKeys(yield* permitted(census), now, retiredKeyGrace);
  const choices = yield* capKeys(selection.choices, MAX_PUBLISHED_KEYS);
  return { ...selection, choices, wanted: selection.choices.length };
}
