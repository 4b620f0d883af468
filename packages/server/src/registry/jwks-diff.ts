import type { Steps } from '../fairness/steps.js';
import type { Census, Censuses } from '../publishing/universe-keys.js';
import { publicationOf } from '../publishing/publication.js';
import type { Choice } from '../publishing/selection.js';
import type { Kind } from '../kinds/kind.js';
import type { StoredRecord } from '../records/stored-format.js';
import { NO_EFFECT, type Found, type KeyEffect, type Target } from './plan.js';

const identify = ({ kid, material }: Choice['claim']): string => `${material} ${kid}`;

function kidsOnlyIn(choices: Choice[], others: Choice[]): string[] {
  const known = new Set(others.map(({ claim }) => identify(claim)));
  return choices.filter(({ claim }) => !known.has(identify(claim))).map(({ claim }) => claim.kid);
}

function claimsOf({ claimants }: Census, key: string): Set<string> {
  return new Set(claimants.find((claimant) => claimant.key === key)?.claims.map(identify));
}

function* shutOut(was: Census, willBe: Census): Steps<string[]> {
  const names = new Set<string>();
  for (const { writer } of was.claimants) {
    if (willBe.rules?.whyNoMember(writer) && !was.rules?.whyNoMember(writer))
      names.add(writer.name);
    yield;
  }
  return [...names].sort();
}

/** Works out the JWKS twice, with the record as it is and as it would be. */
export class KeyEffects {
  constructor(
    private readonly censuses: Censuses,
    private readonly retiredKeyGrace: number,
    private readonly now: () => number,
  ) {}

  async of(
    { kind, universe }: Target,
    found: Found,
    next: StoredRecord | undefined,
  ): Promise<KeyEffect> {
    const { keys } = kind;
    if (!keys?.touched(found.record, next)) return NO_EFFECT;
    return this.censuses.examine(universe, (census) => this.compare(census(), keys, found, next));
  }

  private *compare(
    taking: Steps<Census>,
    keys: NonNullable<Kind['keys']>,
    { key, item, record }: Found,
    next: StoredRecord | undefined,
  ): Steps<KeyEffect> {
    const census = yield* taking;
    // After a lost race, the record that was found is newer than the cache's.
    const was =
      record && census.items.get(key) !== item
        ? keys.amend(census, { key, revision: item?.revision ?? 0, record })
        : census;
    const willBe = keys.amend(census, { key, revision: Infinity, record: next });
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
    const [held, kept] = [claimsOf(was, key), claimsOf(willBe, key)];
    const letsGo = before.some(
      ({ claim }) => held.has(identify(claim)) && !kept.has(identify(claim)),
    );
    return {
      wanted: [wantedBefore, wantedAfter],
      removed,
      added: kidsOnlyIn(after, before),
      shutOut: was.rules === willBe.rules ? [] : yield* shutOut(was, willBe),
      withdraws: removed.length > 0 || letsGo,
    };
  }
}
