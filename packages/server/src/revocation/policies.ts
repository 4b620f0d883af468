import { LRUCache } from 'lru-cache';
import { POLICY_NAME, type Limits } from '#api';
import { sizeOf } from '#store';
import type { PolicyRecord } from '../records/policy-format.js';
import {
  keyOf,
  lastReadable,
  recordOf,
  type RecordItem,
  type RecordView,
} from '../records/stored-format.js';
import { Rules } from './rules.js';

/** Sets take about this many times the memory of the text that they are made from. */
const RULES_WEIGHT = 3;
/** This much is parsed in less time than a request takes anyway. */
const SMALL_POLICY_BYTES = 8 * 1024;

export const UNREADABLE_POLICY =
  "this replica cannot read the universe's policy, which the service's operator must repair";

/** Each universe's policy, as the cache has it now. */
export class Policies {
  private readonly parsed: LRUCache<string, { item: RecordItem; rules: Rules }>;

  constructor(
    private readonly view: RecordView,
    { policyCacheBytes }: Limits,
  ) {
    this.parsed = new LRUCache({ maxSize: policyCacheBytes });
  }

  /** The stored policy. It is another object whenever the policy has changed. */
  itemOf(universe: string): RecordItem | undefined {
    return this.view
      .partition(universe)
      ?.get(keyOf(this.view.root, universe, undefined, POLICY_NAME));
  }

  /** Whether `rulesOf` would now parse a large policy, which a caller should do in a step of its own. */
  isCostly(universe: string): boolean {
    const stored = this.itemOf(universe);
    const item = stored && lastReadable(stored);
    return sizeOf(item) > SMALL_POLICY_BYTES && this.parsed.peek(universe)?.item !== item;
  }

  /** For a policy that cannot be read, the last one that could, and undefined if there was none. */
  rulesOf(universe: string): Rules | undefined {
    const stored = this.itemOf(universe);
    if (!stored) return new Rules(universe, undefined);
    const item = lastReadable(stored);
    if (!item) return undefined;
    const known = this.parsed.get(universe);
    if (known?.item === item) return known.rules;
    // A copy, since a slice of a request's URL would keep all of it in memory.
    const id = structuredClone(universe);
    const rules = new Rules(id, recordOf<PolicyRecord>(item)?.object.spec ?? {});
    this.parsed.set(id, { item, rules }, { size: RULES_WEIGHT * sizeOf(item) });
    return rules;
  }
}
