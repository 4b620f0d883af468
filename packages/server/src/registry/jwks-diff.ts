import type { Steps } from '../fairness/steps.js';
import type { UniverseKeys, KeyIndex } from '../publishing/universe-keys.js';
import { publicationOf } from '../publishing/publication.js';
import type { Choice } from '../publishing/selection.js';
import type { Kind, Target } from '../kinds/kind.js';
import type { StoredRecord } from '../records/stored-format.js';
import { NO_DIFF, type Found, type JwksDiff } from './plan.js';

const identify = ({ kid, derivedKid, alg }: Choice['candidate']): string =>
  `${derivedKid} ${alg} ${kid}`;

function kidsOnlyIn(choices: Choice[], others: Choice[]): string[] {
  const known = new Set(others.map(({ candidate }) => identify(candidate)));
  return choices
    .filter(({ candidate }) => !known.has(identify(candidate)))
    .map(({ candidate }) => candidate.kid);
}

function candidatesOf({ endpoints }: UniverseKeys, key: string): Set<string> {
  return new Set(endpoints.find((endpoint) => endpoint.key === key)?.candidates.map(identify));
}

/** Those of the chosen keys that some endpoint held before the write, published or not. */
function wereStored({ endpoints }: UniverseKeys, choices: Choice[]): Choice[] {
  const unseen = new Map(choices.map(({ candidate }) => [candidate.kid, candidate.derivedKid]));
  for (const { candidates } of endpoints)
    for (const { kid, derivedKid } of candidates)
      if (unseen.get(kid) === derivedKid) unseen.delete(kid);
  return choices.filter(({ candidate }) => !unseen.has(candidate.kid));
}

function* shutOut(was: UniverseKeys, willBe: UniverseKeys): Steps<string[]> {
  const names = new Set<string>();
  for (const { writer } of was.endpoints) {
    if (willBe.rules?.whyNoMember(writer) && !was.rules?.whyNoMember(writer))
      names.add(writer.name);
    yield;
  }
  return [...names].sort();
}

/** Works out the JWKS twice, with the record as it is and as it would be. */
export class JwksDiffs {
  constructor(
    private readonly keyIndex: KeyIndex,
    private readonly retiredKeyGrace: number,
    private readonly now: () => number,
  ) {}

  async of(
    { kind, universe }: Target,
    found: Found,
    next: StoredRecord | undefined,
  ): Promise<JwksDiff> {
    const { keys } = kind;
    if (!keys?.touched(found.record, next)) return NO_DIFF;
    const diff = await this.keyIndex.examine(universe, (universeKeys) =>
      this.compare(universeKeys(found), keys, found, next),
    );
    const accessChanges = kind.accessChanges?.(universe, found.record, next);
    return accessChanges ? { ...diff, accessChanges } : diff;
  }

  private *compare(
    taking: Steps<UniverseKeys>,
    keys: NonNullable<Kind['keys']>,
    { key, item, record }: Found,
    next: StoredRecord | undefined,
  ): Steps<JwksDiff> {
    const universeKeys = yield* taking;
    // After a lost race, the record that was found is newer than the cache's.
    const was =
      record && universeKeys.items.get(key) !== item
        ? keys.amend(universeKeys, { key, revision: item?.revision ?? 0, record })
        : universeKeys;
    const willBe = keys.amend(universeKeys, { key, revision: Infinity, record: next });
    const now = this.now();
    const { choices: before, wanted: wantedBefore } = yield* publicationOf(
      was,
      now,
      this.retiredKeyGrace,
    );
    const { choices: after, wanted: wantedAfter } = yield* publicationOf(
      willBe,
      now,
      this.retiredKeyGrace,
    );

    const removed = kidsOnlyIn(before, after);
    const [held, kept] = [candidatesOf(was, key), candidatesOf(willBe, key)];
    const letsGo = before.some(
      ({ candidate }) => held.has(identify(candidate)) && !kept.has(identify(candidate)),
    );
    return {
      wanted: [wantedBefore, wantedAfter],
      removed,
      added: kidsOnlyIn(after, before),
      broughtBack: kidsOnlyIn(wereStored(was, after), before),
      retiring: yield* this.retiring(was, willBe, key, after),
      accessChanges: [],
      shutOut: was.rules === willBe.rules ? [] : yield* shutOut(was, willBe),
      withdraws: removed.length > 0 || letsGo,
    };
  }

  /** The published keys that will be gone after the grace period, and would not have been without the write. */
  private *retiring(
    was: UniverseKeys,
    willBe: UniverseKeys,
    key: string,
    published: Choice[],
  ): Steps<string[]> {
    const registeredAt = willBe.endpoints.find((each) => each.key === key)?.registrations?.at(-1);
    if (registeredAt === undefined) return [];
    const own = candidatesOf(willBe, key);
    const others = published.filter(({ candidate }) => !own.has(identify(candidate)));
    if (others.length === 0) return [];
    const { retiredKeyGrace } = this;
    const then = registeredAt + retiredKeyGrace;
    const anyway = kidsOnlyIn(others, (yield* publicationOf(was, then, retiredKeyGrace)).choices);
    const gone = kidsOnlyIn(others, (yield* publicationOf(willBe, then, retiredKeyGrace)).choices);
    return gone.filter((kid) => !anyway.includes(kid));
  }
}
