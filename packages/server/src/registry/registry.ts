// The registry: every change to a record, for any kind. A change is planned against the cache, checked
// against the quotas, and stored by one compare-and-swap, so a write that is refused stores nothing
// and a write that is stored leaves an audit line.
import { crc32 } from 'node:zlib';
import type { ResourceInput } from '#api';
import type { Caller } from '../access/caller.js';
import { conflict } from '../errors.js';
import { KeyedMutex } from '../fairness/keyed-mutex.js';
import type { KeyIndex } from '../publishing/universe-keys.js';
import type { Target, Warnings, WriteContext } from '../kinds/kind.js';
import type { Managed } from '../managed-fields/merge.js';
import { countGeneration, newRecord } from '../records/new-record.js';
import { keyOf, type StoredRecord } from '../records/stored-format.js';
import type { Found } from './plan.js';
import { Transaction, type TransactionParts } from './transaction.js';
import { viewOf, type Views } from './views.js';

export interface RegistryParts extends TransactionParts {
  views: Views;
  keyIndex: KeyIndex;
  retiredKeyGrace: number;
  latestNow: () => number;
}

/** A plan holds several copies of its object, and etcd takes a universe's writes one by one anyway. */
const PLANS_IN_UNIVERSE = 16;

/** Every change to a record starts here. */
export class Registry {
  private readonly locks = new KeyedMutex();

  constructor(private readonly parts: RegistryParts) {}

  /** Writes to one key queue up here, so that only other replicas can race with them. */
  async begin(target: Target): Promise<Transaction> {
    const { kind, universe, tenant, namespace, name } = target;
    const key = keyOf(kind.format.root, universe, namespace, name);
    const leave = await this.locks.enter(`${tenant}/${crc32(key) % PLANS_IN_UNIVERSE}`);
    return new Transaction(this.parts, viewOf(this.parts.views, kind), target, key, leave);
  }

  /** Adds to a write's result everything that the server sets. */
  async complete(
    target: Target,
    found: Found,
    managed: Managed,
    caller: Caller,
    sent: ResourceInput,
  ): Promise<{ record: StoredRecord; warnings: Warnings }> {
    const { scheduler, keyIndex, retiredKeyGrace, latestNow } = this.parts;
    const { kind, universe, tenant, namespace, name } = target;
    if (found.item?.note.unreadable === 'newer') {
      throw conflict(
        target,
        'it was stored by a newer release of this server: upgrade the server, or delete the object',
      );
    }
    const now = Date.now();
    const record = newRecord(found.record, managed, { kind: kind.kind, namespace, name }, now);
    const context: WriteContext = {
      target,
      caller,
      sent,
      now,
      latestNow,
      retiredKeyGrace,
      warnings: { texts: [], lists: {} },
      yieldTurn: () => scheduler.take(tenant),
      universeKeys: async () => keyIndex.examine(universe, (take) => take()),
    };
    const next = (await kind.complete?.(record, found.record, context)) ?? record;
    countGeneration(next, found.record);
    return { record: next, warnings: context.warnings };
  }
}
