import { LRUCache } from 'lru-cache';
import type { Limits } from '#api';
import type { Policies } from '../revocation/policies.js';
import type { Rules } from '../revocation/rules.js';
import { FewAtOnce } from '../fairness/keyed-mutex.js';
import { finish, type Steps } from '../fairness/steps.js';
import type { Scheduler } from '../fairness/scheduler.js';
import type { EndpointRecord, Sponsor } from '../records/endpoint-format.js';
import {
  lastReadable,
  recordOf,
  type RecordItem,
  type RecordView,
  type StoredRecord,
} from '../records/stored-format.js';
import { endpointKeysOf, type EndpointKeys } from './endpoint-keys.js';

/** A smaller universe is parsed again in a millisecond or two, so an index of it is not worth its memory. */
const LARGE_UNIVERSE_BYTES = 256 * 1024;

/** A universe at one moment. */
export interface UniverseKeys {
  universe: string;
  /** In place of one that cannot be read, its last version that could. */
  items: ReadonlyMap<string, RecordItem>;
  /** One for each item that has a readable version. */
  endpoints: EndpointKeys[];
  /** Undefined if the policy has no readable version. */
  rules: Rules | undefined;
}

// Roughly the memory that each takes.
const weightOfSponsor = ({ name, groups = [], cas = [] }: Sponsor): number =>
  [name, ...groups, ...cas].reduce((sum, text) => sum + 30 + text.length, 200);

function weightOf({ candidates, writer }: EndpointKeys): number {
  const sponsors = new Set([writer, ...candidates.flatMap((candidate) => candidate.sponsors)]);
  const own = candidates.reduce((sum, { kid }) => sum + 200 + 2 * kid.length, 200);
  return [...sponsors].reduce((sum, sponsor) => sum + weightOfSponsor(sponsor), own);
}

/** An item that the caller has parsed already. */
interface Parsed {
  item: RecordItem | undefined;
  record: StoredRecord | undefined;
}

interface Indexed {
  endpoint: EndpointKeys;
  weight: number;
}

/** Reads which keys a universe's endpoints hold. A large universe is read in slices, and remembered. */
export class KeyIndex {
  private readonly remembered: LRUCache<string, Map<string, Indexed>>;
  private loads = 0;
  private readonly large = new FewAtOnce();

  constructor(
    private readonly view: RecordView,
    readonly policies: Policies,
    private readonly scheduler: Scheduler,
    { keyIndexBytes }: Limits,
  ) {
    this.remembered = new LRUCache({ maxSize: keyIndexBytes });
    view.listen({
      onChange: () => undefined,
      onReset: () => {
        this.loads++;
        this.remembered.clear();
      },
    });
  }

  /** Works on the universe as it is now or later: at once if it is small, and else in turns. */
  examine<T>(
    universe: string,
    work: (readKeys: (parsed?: Parsed) => Steps<UniverseKeys>) => Steps<T>,
  ): T | Promise<T> {
    const steps = work((parsed) => this.universeKeys(universe, parsed));
    if (!this.isLarge(universe)) return finish(steps);
    // Under a name of its own, so that it does not wait behind the universe's requests.
    return this.large.run(universe, () => this.scheduler.through(`keys/${universe}`, steps));
  }

  private isLarge(universe: string): boolean {
    return (this.view.partition(universe)?.bytes ?? 0) >= LARGE_UNIVERSE_BYTES;
  }

  private *universeKeys(universe: string, parsed?: Parsed): Steps<UniverseKeys> {
    const { loads } = this;
    const all = [...(this.view.partition(universe)?.items() ?? [])];
    const items = new Map<string, RecordItem>();
    const rules = this.policies.rulesOf(universe);
    const [known, isLarge] = [this.remembered.get(universe), this.isLarge(universe)];
    const index = new Map<string, Indexed>();
    let size = 1;
    for (const stored of all) {
      const item = lastReadable(stored);
      items.set(stored.key, item ?? stored);
      if (!item) continue;
      let entry = known?.get(item.key);
      if (entry?.endpoint.revision !== item.revision) {
        const record = item === parsed?.item ? parsed.record : recordOf(item);
        const endpoint = endpointKeysOf(item.key, item.revision, record as EndpointRecord);
        entry = { endpoint, weight: isLarge ? weightOf(endpoint) : 0 };
        yield;
      }
      size += entry.weight;
      if (index.set(item.key, entry).size % 256 === 0) yield;
    }
    this.remembered.delete(universe);
    // A copy, since a slice of a request's URL would keep all of it in memory. After a reload, a
    // revision may stand for another record.
    if (isLarge && loads === this.loads)
      this.remembered.set(structuredClone(universe), index, { size });
    return {
      universe,
      items,
      rules,
      endpoints: Array.from(index.values(), ({ endpoint }) => endpoint),
    };
  }
}
