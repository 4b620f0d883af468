import { LRUCache } from 'lru-cache';
import { messageOf, type Limits } from '#api';
import { sizeOf, type Change, type Store } from '#store';
import { KeyedMutex } from '../fairness/keyed-mutex.js';
import type { EndpointRecord } from '../records/endpoint-format.js';
import {
  lastReadable,
  recordOf,
  type Note,
  type RecordItem,
  type RecordView,
} from '../records/stored-format.js';
import type { Log } from '../telemetry/log.js';
import { departures } from './entries.js';
import { CAPACITY, encodeHistory, endsAt, historyKeyOf, historyOf } from './format.js';
import {
  entryCovering,
  joinRemoved,
  withKeys,
  type Capacity,
  type History,
  type KeyEntry,
  type RemovedKey,
} from './history.js';

export interface RecorderParts {
  store: Store;
  views: { endpoints: RecordView; keyHistory: RecordView };
  limits: Limits;
  log: Log;
  /** The bytes that count against --max-total-bytes, the histories' included. */
  storedBytes(): number;
  /** Never ahead of another replica's clock, so that nothing runs out early. */
  now(): number;
}

/** Without `next` and its `value`, the record is deleted. */
export interface EndpointWrite {
  found: { item?: RecordItem; record?: EndpointRecord };
  next?: EndpointRecord;
  value?: string;
}

export const FLUSH_INTERVAL_MS = 2000;

/** The longest that a write waits for its history, and the time that it keeps for itself. */
const [AHEAD_TIMEOUT, WRITE_RESERVE] = [1000, 2000];
/** See `needsWriteAhead`. */
const RECENT = 5 * 60_000;
/** The histories of members that churn keys are rewritten this often, or when so many keys wait. */
const CHURN_FLUSH = { milliseconds: 20_000, keys: 20_000 };
/** In a full service a history may still grow to this size, which holds a few rotations. */
const RESERVE_BYTES = 2048;
/** For one universe, while the store refuses its history. */
const MAX_UNSAVED = 10_000;
const WRITES_AT_ONCE = 64;
const EXPIRY_INTERVAL = 3_600_000;
const PARSED_BYTES = 4 * 2 ** 20;

/**
 * Writes the key histories, in two ways.
 *
 * 1. A replica that is about to take a key out of an endpoint first stores the key in the history. A
 *    crash between the two writes leaves the key in both, and it is then listed as the endpoint has it.
 * 2. Every replica also follows the endpoints, and stores a key that left without the first write.
 *    That covers replicas of earlier releases, etcdctl, and a first write that a full etcd refused.
 *    Until the store takes such a key, this replica lists it from memory.
 *
 * No failure here ever fails the write that takes the key out.
 */
export class KeyRecorder {
  /** By universe, and then by the key's name. */
  private readonly unsaved = new Map<string, Map<string, RemovedKey>>();
  private readonly writers = new KeyedMutex();
  private readonly parsed = new LRUCache<RecordItem, History>({ maxSize: PARSED_BYTES });
  /** What this replica is now writing over each record. It has those writes' leaving keys already. */
  private readonly writing = new Map<RecordItem, string | undefined>();
  private nextChurnFlush = 0;
  private nextExpiry = 0;

  constructor(private readonly parts: RecorderParts) {
    const { endpoints, keyHistory } = parts.views;
    endpoints.listen({ onChange: (change) => this.observe(change), onReset: () => undefined });
    keyHistory.listen({
      onChange: ({ partition, before, after }) => {
        if (before) this.parsed.delete(before);
        // The operator's `delete` ends by deleting the history, or an empty one that it has just made.
        const ranOut = before && endsAt(before) > 0 && endsAt(before) <= Date.now();
        if (!after && !ranOut && !endpoints.partition(partition)) this.unsaved.delete(partition);
      },
      onReset: () => this.parsed.clear(),
    });
  }

  /** The universe's history as this replica knows it. */
  historyOf(universe: string): History {
    const item = this.itemOf(universe);
    const unsaved = this.unsaved.get(universe)?.values() ?? [];
    return withKeys(this.parse(item), unsaved, this.capacityFor(item), this.parts.now());
  }

  /** Makes a write of an endpoint, after the history's. `write` ends when the cache has its result. */
  async around<T>(
    universe: string,
    { found, next, value }: EndpointWrite,
    deadline: number,
    write: () => Promise<T>,
  ): Promise<T> {
    const leaving = departures(found.record, next);
    if (!found.item || leaving.length === 0) return write();
    this.remember(universe, leaving);
    if (this.needsWriteAhead(universe, leaving))
      await this.save(universe, Math.min(Date.now() + AHEAD_TIMEOUT, deadline - WRITE_RESERVE));
    this.writing.set(found.item, value);
    try {
      return await write();
    } finally {
      this.writing.delete(found.item);
    }
  }

  /** Stores all that is only in memory. */
  flush(universes: string[] = [...this.unsaved.keys()]): Promise<void> {
    return inBatches(universes, (universe) => this.save(universe, Date.now() + AHEAD_TIMEOUT));
  }

  /** Stores what is due, and now and then deletes the histories that have run out. */
  async tick(): Promise<void> {
    const waiting = [...this.unsaved.values()].reduce((sum, { size }) => sum + size, 0);
    const areAllDue = waiting > CHURN_FLUSH.keys || performance.now() >= this.nextChurnFlush;
    if (areAllDue) this.nextChurnFlush = performance.now() + CHURN_FLUSH.milliseconds;
    await this.flush(
      [...this.unsaved.keys()].filter((each) => areAllDue || !this.isChurning(each)),
    );

    const { store, views } = this.parts;
    const now = this.parts.now();
    if (now < this.nextExpiry) return;
    this.nextExpiry = now + EXPIRY_INTERVAL;
    const over = [...views.keyHistory.items()].filter((item) => endsAt(item) <= now);
    await inBatches(over, ({ key, revision }) =>
      store.commit({
        key,
        value: undefined,
        expected: revision,
        group: views.keyHistory.partitionOf(key) ?? key,
        deadline: Date.now() + AHEAD_TIMEOUT,
      }),
    );
  }

  /**
   * A member that churns keys must not double its own writes, nor have a whole history rewritten for
   * each. So the write is left to the next flush where a crash could hide nothing new: the history
   * has these very keys as lately removed, or it already says that it drops keys as new as that.
   */
  private needsWriteAhead(universe: string, leaving: KeyEntry[]): boolean {
    if (this.isChurning(universe)) return false;
    const history = this.parse(this.itemOf(universe));
    return leaving.some((key) => !isRecent(entryCovering(history, key)?.removedAt));
  }

  private isChurning(universe: string): boolean {
    return isRecent(this.parse(this.itemOf(universe)).dropped?.lastRemovedAt);
  }

  private observe({ partition, before, after }: Change<Note>): void {
    // The last readable version of a damaged record is still served.
    const [was, is] = [lastReadable(before), lastReadable(after)];
    // A record ends with its keys, so this passes over heartbeats without parsing them.
    if (!was || (is && was.hasTailOf(is))) return;
    if (is && this.writing.get(was) === is.value) return;
    if (!was.value.includes('"oidc"')) return;
    const leaving = departures(recordOf<EndpointRecord>(was), recordOf<EndpointRecord>(is));
    if (leaving.length === 0) return;
    const item = this.itemOf(partition);
    const mayCover = item !== undefined && item.revision > was.revision;
    const isStored = (key: KeyEntry): boolean =>
      mayCover && (entryCovering(this.parse(item), key)?.removedAt ?? -Infinity) >= key.addedAt;
    if (!leaving.every(isStored)) this.remember(partition, leaving);
  }

  private remember(universe: string, leaving: KeyEntry[]): void {
    let keys = this.unsaved.get(universe);
    // A copy, since a slice of a request's URL would keep all of it in memory.
    if (!keys) this.unsaved.set(structuredClone(universe), (keys = new Map<string, RemovedKey>()));
    const removedAt = Date.now();
    for (const key of leaving)
      keys.set(key.name, joinRemoved(keys.get(key.name), Object.assign(key, { removedAt })));
    for (const name of keys.keys()) {
      if (keys.size <= MAX_UNSAVED) break;
      keys.delete(name);
    }
  }

  /** Writes that wait here together share one write of the history. */
  private save(universe: string, deadline: number): Promise<void> {
    return this.writers
      .run(universe, () => this.swap(universe, deadline))
      .catch((error: unknown) => {
        const fields = { universe, cause: messageOf(error) };
        this.parts.log.sample('key history', 'warn', 'key history not stored yet', fields);
      });
  }

  private async swap(universe: string, deadline: number): Promise<void> {
    const { store, views } = this.parts;
    for (let item = this.itemOf(universe); Date.now() < deadline;) {
      const unsaved = this.unsaved.get(universe);
      // A later release's record is left alone.
      if (!unsaved || item?.note.unreadable === 'newer') return;
      const keys = [...unsaved.values()];
      const history = withKeys(this.parse(item), keys, this.capacityFor(item), this.parts.now());
      const result = await store.commit({
        key: historyKeyOf(universe),
        value: encodeHistory(history),
        expected: item?.revision ?? 0,
        group: universe,
        deadline,
      });
      if (result.committed) {
        for (const key of keys) if (unsaved.get(key.name) === key) unsaved.delete(key.name);
        if (this.unsaved.get(universe)?.size === 0) this.unsaved.delete(universe);
        return;
      }
      item = result.current && views.keyHistory.itemFor(result.current);
    }
  }

  private capacityFor(item: RecordItem | undefined): Capacity {
    const { limits } = this.parts;
    const { keys, bytes } = CAPACITY;
    const isFull = this.parts.storedBytes() > limits.maxTotalBytes;
    return { keys, bytes: isFull ? Math.min(bytes, Math.max(RESERVE_BYTES, sizeOf(item))) : bytes };
  }

  private itemOf(universe: string): RecordItem | undefined {
    return this.parts.views.keyHistory.partition(universe)?.get(historyKeyOf(universe));
  }

  private parse(item: RecordItem | undefined): History {
    let history = item && this.parsed.get(item);
    if (history) return history;
    history = historyOf(item);
    if (item) this.parsed.set(item, history, { size: 1 + sizeOf(item) });
    return history;
  }
}

const isRecent = (time: number = 0): boolean => Math.abs(Date.now() - time) < RECENT;

async function inBatches<T>(all: T[], work: (each: T) => Promise<unknown>): Promise<void> {
  for (let from = 0; from < all.length; from += WRITES_AT_ONCE)
    await Promise.all(all.slice(from, from + WRITES_AT_ONCE).map(work));
}
