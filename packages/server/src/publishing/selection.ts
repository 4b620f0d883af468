// Chooses among the keys that the policy permits: one for each kid, none that has retired, and no
// more than the cap.
import type { Steps } from '../fairness/steps.js';
import type { Claim, Claimant } from './endpoint-keys.js';

export interface Choice {
  claimant: Claimant;
  claim: Claim;
  /** When any record first held this `kid`. */
  since: number;
}

export interface Selection {
  choices: Choice[];
  /** When the last registration retired, and when the next will. */
  validFrom: number;
  validUntil: number;
}

/** For each registration that a later one in its namespace follows, the time of the first such. */
function* successions(claimants: Claimant[]): Steps<Map<Claimant, number>> {
  const namespaces = new Map<string, Claimant[]>();
  for (const claimant of claimants) {
    if (!claimant.registrations) continue;
    const { namespace } = claimant;
    if (!namespaces.get(namespace)?.push(claimant)) namespaces.set(namespace, [claimant]);
  }
  const succeededAt = new Map<Claimant, number>();
  for (const registered of namespaces.values()) {
    const all: number[] = [];
    for (const { registrations = [] } of registered) all.push(...registrations);
    const times = Float64Array.from(all).sort();
    for (const claimant of registered) {
      const next = firstAfter(times, claimant.registrations?.at(-1) ?? Infinity);
      if (next !== undefined) succeededAt.set(claimant, next);
      yield;
    }
  }
  return succeededAt;
}

function firstAfter(sorted: Float64Array, time: number): number | undefined {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] ?? Infinity) > time) high = middle;
    else low = middle + 1;
  }
  return sorted[low];
}

/** Every `kid` that the universe wants published, before the cap on their number. */
export function* selectKeys(
  all: Claimant[],
  now: number,
  retiredKeyGrace: number,
): Steps<Selection> {
  // One malformed key makes Go verifiers reject the whole set, so those show only when alone.
  const usable = all.some(({ claims }) => claims.some((claim) => claim.usable));
  // A registration that brings no key to publish retires nobody.
  const claimants = all.filter(({ claims }) => claims.some((claim) => claim.usable === usable));
  const succeededAt = yield* successions(claimants);

  const byKid = new Map<string, Choice>();
  let [validFrom, validUntil] = [-Infinity, Infinity];
  for (const [index, claimant] of claimants.entries()) {
    if (index % 32 === 0) yield;
    const retiresAt = (succeededAt.get(claimant) ?? Infinity) + retiredKeyGrace;
    if (retiresAt <= now) {
      validFrom = Math.max(validFrom, retiresAt);
      continue;
    }
    validUntil = Math.min(validUntil, retiresAt);
    for (const claim of claimant.claims) {
      if (claim.usable !== usable) continue;
      const choice = byKid.get(claim.kid) ?? { claimant, claim, since: claim.since };
      byKid.set(claim.kid, choice);
      choice.since = Math.min(choice.since, claim.since);
      if (isLaterWrite(claimant, choice.claimant)) {
        choice.claimant = claimant;
        choice.claim = claim;
      }
    }
  }
  return { choices: [...byKid.values()], validFrom, validUntil };
}

/** Records share a revision only when they were imported together; the key then decides. */
function isLaterWrite(a: Claimant, b: Claimant): boolean {
  return a.revision === b.revision ? a.key >= b.key : a.revision > b.revision;
}

const byKid = (a: Choice, b: Choice): number => (a.claim.kid < b.claim.kid ? -1 : 1);

/** The earliest keys, in an order that heartbeats do not disturb. */
export function* capKeys(choices: Choice[], max: number): Steps<Choice[]> {
  let kept: Choice[] = [];
  for (let from = 0; from < choices.length; from += 500) {
    kept = [...kept, ...choices.slice(from, from + 500)]
      .sort((a, b) => a.since - b.since || byKid(a, b))
      .slice(0, max);
    yield;
  }
  return kept.sort(byKid);
}
