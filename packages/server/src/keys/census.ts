import { LRUCache } from 'lru-cache';
import type { Limits } from '#api';
import { FewAtOnce } from '../fairness/lines.js';
import { finish, type Steps } from '../fairness/steps.js';
import type { Turns } from '../fairness/turns.js';
import type { EndpointRecord } from '../records/endpoint-format.js';
import { recordOf, type RecordItem, type RecordView } from '../records/stored-format.js';
import { claimantOf, type Claimant } from './claims.js';

/** A smaller universe is parsed again in a millisecond or two, so its claims are not worth their memory. */
const LARGE_UNIVERSE_BYTES = 256 * 1024;

/** A universe at one moment. */
export interface Census {
  items: ReadonlyMap<string, RecordItem>;
  /** One for each item that can be read. */
  claimants: Claimant[];
}

/** Roughly the memory that a claimant takes. */
const weightOf = ({ claims }: Claimant): number =>
  claims.reduce((sum, { kid }) => sum + 100 + 2 * kid.length, 300);

/** Reads which keys a universe's records claim, without holding up others however large it is. */
export class Censuses {
  private readonly remembered: LRUCache<string, Map<string, Claimant>>;
  private readonly large = new FewAtOnce();

  constructor(
    private readonly view: RecordView,
    private readonly turns: Turns,
    { keyIndexBytes }: Limits,
  ) {
    this.remembered = new LRUCache({ maxSize: keyIndexBytes });
    view.listen({ onChange: () => undefined, onReset: () => this.remembered.clear() });
  }

  /** Works on the universe as it is now or later: at once if it is small, and else in turns. */
  examine<T>(universe: string, work: (census: Steps<Census>) => Steps<T>): T | Promise<T> {
    const steps = work(this.census(universe));
    if (!this.isLarge(universe)) return finish(steps);
    // Under a name of its own, so that it does not wait behind the universe's requests.
    return this.large.run(universe, () => this.turns.through(`keys/${universe}`, steps));
  }

  private isLarge(universe: string): boolean {
    return (this.view.partition(universe)?.bytes ?? 0) >= LARGE_UNIVERSE_BYTES;
  }

  private *census(universe: string): Steps<Census> {
    const items = new Map(this.view.partition(universe)?.items);
    const known = this.remembered.get(universe);
    const claimants = new Map<string, Claimant>();
    let size = 1;
    for (const item of items.values()) {
      let claimant = known?.get(item.key);
      if (claimant?.revision !== item.revision) {
        const record = recordOf<EndpointRecord>(item);
        claimant = record && claimantOf(item.key, item.revision, record);
        yield;
      }
      if (!claimant) continue;
      claimants.set(item.key, claimant);
      size += weightOf(claimant);
      if (claimants.size % 256 === 0) yield;
    }
    this.remembered.delete(universe);
    // A copy, since a slice of a request's URL would keep all of it in memory.
    if (this.isLarge(universe)) this.remembered.set(structuredClone(universe), claimants, { size });
    return { items, claimants: [...claimants.values()] };
  }
}
