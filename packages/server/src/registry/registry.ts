import { crc32 } from 'node:zlib';
import { conflict } from '../errors.js';
import { KeyedMutex } from '../fairness/keyed-mutex.js';
import type { KeyIndex } from '../publishing/universe-keys.js';
import type { Occasion } from '../kinds/kind.js';
import { newRecord } from '../records/new-record.js';
import { keyOf, type StoredRecord } from '../records/stored-format.js';
import type { Change, Found, Target } from './plan.js';
import { Transaction, type Terms, type TransactionParts } from './transaction.js';
import { viewOf, type Views } from './views.js';

export interface RegistryParts extends TransactionParts {
  views: Views;
  keyIndex: KeyIndex;
  retiredKeyGrace: number;
}

/** A plan holds several copies of its object, and etcd takes a universe's writes one by one anyway. */
const PLANS_IN_UNIVERSE = 16;

/** Every change to a record starts here. */
export class Registry {
  private readonly lines = new KeyedMutex();

  constructor(private readonly parts: RegistryParts) {}

  /** Writes to one key queue up here, so that only other replicas can race with them. */
  async begin(target: Target, terms: Terms): Promise<Transaction> {
    const { kind, universe, tenant, namespace, name } = target;
    const key = keyOf(kind.format.root, universe, namespace, name);
    const leave = await this.lines.enter(`${tenant}/${crc32(key) % PLANS_IN_UNIVERSE}`);
    return new Transaction(this.parts, viewOf(this.parts.views, kind), target, key, terms, leave);
  }

  /** Adds to a write's result everything that the server sets. */
  async complete(
    target: Target,
    found: Found,
    { managed, caller, verb, manager, sent, now, dryRun }: Change,
  ): Promise<StoredRecord> {
    const { scheduler, keyIndex, retiredKeyGrace } = this.parts;
    const { kind, universe, tenant, namespace, name } = target;
    if (found.item?.note.unreadable === 'newer') {
      throw conflict(
        target,
        'it was stored by a newer release of this server: upgrade the server, or delete the object',
      );
    }
    const record = newRecord(found.record, managed, { kind: kind.kind, namespace, name }, now);
    const occasion: Occasion = {
      caller,
      verb,
      manager,
      sent,
      now,
      dryRun,
      retiredKeyGrace,
      yieldTurn: () => scheduler.take(tenant),
      universeKeys: async () => keyIndex.examine(universe, (take) => take()),
    };
    return (await kind.complete?.(record, found.record, occasion)) ?? record;
  }
}
