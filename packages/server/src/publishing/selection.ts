// Chooses among the keys that the policy permits: one for each kid, none that has retired, and no
// more than the cap.
import type { Steps } from '../fairness/steps.js';
import type { CandidateKey, EndpointKeys } from './endpoint-keys.js';

export interface Choice {
  endpoint: EndpointKeys;
  candidate: CandidateKey;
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
function* successions(endpoints: EndpointKeys[]): Steps<Map<EndpointKeys, number>> {
  const namespaces = new Map<string, EndpointKeys[]>();
  for (const endpoint of endpoints) {
    if (!endpoint.registrations) continue;
    const { namespace } = endpoint;
    if (!namespaces.get(namespace)?.push(endpoint)) namespaces.set(namespace, [endpoint]);
  }
  const succeededAt = new Map<EndpointKeys, number>();
  for (const registered of namespaces.values()) {
    const all: number[] = [];
    for (const { registrations = [] } of registered) all.push(...registrations);
    const times = Float64Array.from(all).sort();
    for (const endpoint of registered) {
      const next = firstAfter(times, endpoint.registrations?.at(-1) ?? Infinity);
      if (next !== undefined) succeededAt.set(endpoint, next);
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
  all: EndpointKeys[],
  now: number,
  retiredKeyGrace: number,
): Steps<Selection> {
  // One malformed key makes Go verifiers reject the whole set, so those show only when alone.
  const usable = all.some(({ candidates }) => candidates.some((candidate) => candidate.usable));
  // A registration that brings no key to publish retires nobody.
  const endpoints = all.filter(({ candidates }) =>
    candidates.some((candidate) => candidate.usable === usable),
  );
  const succeededAt = yield* successions(endpoints);

  const byKid = new Map<string, Choice>();
  let [validFrom, validUntil] = [-Infinity, Infinity];
  for (const [index, endpoint] of endpoints.entries()) {
    if (index % 32 === 0) yield;
    const retiresAt = (succeededAt.get(endpoint) ?? Infinity) + retiredKeyGrace;
    if (retiresAt <= now) {
      validFrom = Math.max(validFrom, retiresAt);
      continue;
    }
    validUntil = Math.min(validUntil, retiresAt);
    for (const candidate of endpoint.candidates) {
      if (candidate.usable !== usable) continue;
      const choice = byKid.get(candidate.kid) ?? { endpoint, candidate, since: candidate.since };
      byKid.set(candidate.kid, choice);
      choice.since = Math.min(choice.since, candidate.since);
      if (beats({ endpoint, candidate }, choice)) {
        choice.endpoint = endpoint;
        choice.candidate = candidate;
      }
    }
  }
  return { choices: [...byKid.values()], validFrom, validUntil };
}

type Contender = Pick<Choice, 'endpoint' | 'candidate'>;

/** Which of two keys with one `kid` is published. `a` comes after `b` in the order of the records. */
function beats(a: Contender, b: Contender): boolean {
  const derives = a.candidate.kid === a.candidate.derivedKid;
  // A key from whose material the `kid` is derived always wins it, so no other can take its tokens' name.
  if (derives !== (b.candidate.kid === b.candidate.derivedKid)) return derives;
  // Two such keys differ at most in `alg`. The earlier stays, so that heartbeats cannot swap them.
  if (derives && a.endpoint !== b.endpoint && a.candidate.since !== b.candidate.since)
    return a.candidate.since < b.candidate.since;
  return isLaterWrite(a.endpoint, b.endpoint);
}

/** Records share a revision only when they were imported together; the key then decides. */
function isLaterWrite(a: EndpointKeys, b: EndpointKeys): boolean {
  return a.revision === b.revision ? a.key >= b.key : a.revision > b.revision;
}

const byKid = (a: Choice, b: Choice): number => (a.candidate.kid < b.candidate.kid ? -1 : 1);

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
