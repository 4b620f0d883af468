// Who answers for each stored key. A key is published only while they are in good standing, so no
// write may put a new name on a key that its client did not choose to send.
import { jsonEqual } from '#api';
import { sponsorOf } from '../access/caller.js';
import {
  keysOf,
  derivedKidOf,
  sponsorsOf,
  type EndpointRecord,
  type KeyFacts,
  type Sponsor,
} from '../records/endpoint-format.js';
import type { WriteContext } from './kind.js';

export interface Lineage {
  /** The place in the previous record of the very same key, or -1. */
  same: number;
  /** Its derived kid; empty if it is unusable. */
  material: string;
  /** The request was an apply that held the keys. */
  applied: boolean;
}

/** The facts with their sponsor: the same object if that has not changed. */
export function sponsored(
  facts: KeyFacts,
  previous: EndpointRecord | undefined,
  { same, material, applied }: Lineage,
  { caller, target: { manager } }: WriteContext,
): KeyFacts {
  const sponsor = sponsorOf(caller);
  if (facts.appliedBy === manager && !facts.origin && jsonEqual(facts.sponsor, sponsor))
    return facts;
  const earlier =
    same >= 0 || material === ''
      ? same
      : (previous?.keys.findIndex(
          (each, at) => derivedKidOf(keysOf(previous)[at], each) === material,
        ) ?? -1);
  const was = previous?.keys[earlier];
  const sponsors = previous && was ? sponsorsOf(previous, earlier) : [];

  // A program that reads an object and applies it back under a name of its own vouches for nothing.
  const isOwnApply = applied && (was?.appliedBy === undefined || was.appliedBy === manager);
  const anew = isOwnApply || sponsors.every((each) => jsonEqual(each, sponsor));
  if (same >= 0 && !(applied && anew)) return facts;

  // Under another kid or algorithm, a key also stays with whoever first sent its material.
  const origin: Sponsor | undefined = anew ? undefined : sponsors.at(-1);
  const appliedBy = applied && anew ? manager : was?.appliedBy;
  const { sponsor: _sponsor, origin: _origin, appliedBy: _appliedBy, ...rest } = facts;
  const next = {
    ...rest,
    sponsor,
    ...(origin && { origin }),
    ...(appliedBy !== undefined && { appliedBy }),
  };
  return jsonEqual(next, facts) ? facts : next;
}
