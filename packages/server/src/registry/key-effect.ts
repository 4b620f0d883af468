import type { Steps } from '../fairness/steps.js';
import type { Census, Censuses } from '../keys/census.js';
import { selectKeys } from '../keys/selection.js';
import type { StoredRecord } from '../records/stored-format.js';
import type { Found, Target } from './plan.js';

/** What a write does to its universe's JWKS. */
export interface KeyEffect {
  /** How many entries the universe wants published, before the write and after it. */
  wanted: [before: number, after: number];
}

const NONE: KeyEffect = { wanted: [0, 0] };

export class KeyEffects {
  constructor(
    private readonly censuses: Censuses,
    private readonly retiredKeyGrace: number,
  ) {}

  async of(
    { kind, universe }: Target,
    found: Found,
    next: StoredRecord | undefined,
  ): Promise<KeyEffect> {
    const { keys } = kind;
    if (!keys?.touched(found.record, next)) return NONE;
    const { retiredKeyGrace } = this;
    const { key, item, record } = found;
    return this.censuses.examine(universe, function* (taking: Steps<Census>): Steps<KeyEffect> {
      const [census, now] = [yield* taking, Date.now()];
      const was = keys.amend(census, { key, revision: item?.revision ?? 0, record });
      const willBe = keys.amend(census, { key, revision: Infinity, record: next });
      const before = yield* selectKeys(was.claimants, now, retiredKeyGrace);
      const after = yield* selectKeys(willBe.claimants, now, retiredKeyGrace);
      return { wanted: [before.choices.length, after.choices.length] };
    });
  }
}
