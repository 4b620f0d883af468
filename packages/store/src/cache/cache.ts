// This folder keeps a copy of the store in memory. Its invariant is that the copy is the store as of
// one revision, and that it can tell when that is no longer the present one.
//
// Every transaction also writes a random value to the head. So the head's revision tells how far the
// copy must have come, and its value tells one history of etcd from another:
// - A consistent read asks for the head's revision, and waits for the copy to reach it.
// - A full etcd refuses any put, so deletes then go without the head. When etcd's revision is past the
//   head's, a consistent read therefore also counts the partition's records.
// - After a cut, the watch resumes at the last applied revision. If that has been compacted, or the head
//   had another value there, as after a restore, the cache loads again and serves the old copy meanwhile.
// - Once a second, a watchdog checks that the copy has reached the head, and moves to another etcd node
//   if it has not. A jump in the head's version shows a lost event.
import { isStoreError, StoreError } from '../errors.js';
import { repeat } from '../repeat.js';
import { HEAD_KEY, type Reading, type Store } from '../store.js';
import { Follower, type FollowerOptions } from './follower.js';
import type { Item } from './item.js';
import { ViewSet } from './view-set.js';
import type { View } from './view.js';

export interface CacheOptions extends Omit<FollowerOptions, 'onProgress'> {
  /** No root may be the start of another. */
  views: readonly View<unknown>[];
}

export interface ScanQuery {
  partition: string;
  /** The partition's prefix, or a longer one. */
  prefix: string;
  after: string | undefined;
  revision: number;
}

export interface ScanPage<Note> {
  items: Item<Note>[];
  remaining: number;
}

const WATCHDOG_INTERVAL_MS = 1000;
const STALL_TIMEOUT = 3000;
const SCAN_PAGE = 100;

/** Views of the store that one watch keeps current, and the means to know that they are. */
export class Cache {
  /** When the views were last known to hold every acknowledged write; 0 if never. */
  confirmedAt = 0;

  private readonly follower: Follower;
  private readonly views: ViewSet;
  private readonly waiters = new Set<() => void>();
  private runningProbe: Promise<unknown> = Promise.resolve();
  private nextProbe: Promise<Reading> | undefined;
  private stopWatchdog: (() => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly options: CacheOptions,
  ) {
    this.views = new ViewSet(options.views);
    this.follower = new Follower(store, this.views, {
      storeCheck: options.storeCheck,
      onProgress: () => this.waiters.forEach((check) => check()),
      onLoad: (reason, approved) => {
        this.confirmedAt = Date.now();
        options.onLoad(reason, approved);
      },
      onError: (error) => options.onError(error),
    });
  }

  /** The revision of every view; 0 until the first load. */
  get revision(): number {
    return this.views.revision;
  }

  /** Whether a watch is running that continues the views' history. */
  get live(): boolean {
    return this.follower.live;
  }

  start(): void {
    void this.follower.run();
    this.stopWatchdog = repeat(
      WATCHDOG_INTERVAL_MS,
      () => this.watchdog(),
      (error) => this.options.onError(error),
    );
  }

  stop(): void {
    this.follower.stop();
    this.stopWatchdog?.();
  }

  /** Waits until the watch is running and has delivered a revision. Calls no store. */
  reach(revision: number, deadline: number): Promise<void> {
    return this.until(() => this.revision >= revision, deadline);
  }

  /**
   * The freshness barrier: afterwards the partition, in every view, holds each write that was
   * acknowledged, by any replica, before this call. Returns the store's revision at that point.
   */
  async sync(partition: string, deadline: number): Promise<number> {
    await this.reach(0, deadline);
    const { entry: head, revision } = await before(deadline, this.probe());
    await this.reach(head?.revision ?? 0, deadline);
    if (this.revision < revision) {
      // Something came after the head: another program's writes, which the watch will never show,
      // or deletes on a full etcd, which it will. Only deletes lower the count.
      const awaitDeletes = async (view: View<unknown>): Promise<void> => {
        const size = (): number => view.partition(partition)?.size ?? 0;
        if (size() === 0) return;
        const count = await before(deadline, this.store.count(view.prefixOf(partition), revision));
        await this.until(() => this.revision >= revision || size() <= count, deadline);
      };
      await Promise.all(this.views.all.map(awaitDeletes));
    }
    return revision;
  }

  /**
   * Items in key order as of a revision that the view has been synced to or past. They come from
   * memory if the partition is unchanged since, and else from the store's history.
   */
  async *scan<Note>(
    view: View<Note>,
    { partition, prefix, after, revision }: ScanQuery,
    timeout: number,
  ): AsyncGenerator<ScanPage<Note>> {
    if (view.isUnchangedSince(partition, revision)) {
      const all = view.partition(partition)?.sorted() ?? [];
      const whole = after === undefined && prefix === view.prefixOf(partition);
      yield {
        items: whole ? all : all.filter(({ key }) => key.startsWith(prefix) && key > (after ?? '')),
        remaining: 0,
      };
      return;
    }
    for (let remaining = 1, from = after; remaining > 0;) {
      const reading = this.store.range({ prefix, after: from, revision, limit: SCAN_PAGE });
      const page = await before(Date.now() + timeout, reading);
      remaining = page.remaining;
      from = page.entries.at(-1)?.key;
      yield { items: page.entries.map((entry) => view.itemFor(entry)), remaining };
    }
  }

  /** Reads the head. Callers share a read only if it starts after they arrive. */
  private probe(): Promise<Reading> {
    const start = async (): Promise<Reading> => {
      this.nextProbe = undefined;
      const known = this.revision;
      const reading = await this.store.get(HEAD_KEY);
      if (reading.revision < known && this.follower.live) this.follower.reload('restored');
      return reading;
    };
    if (!this.nextProbe) this.runningProbe = this.nextProbe = this.runningProbe.then(start, start);
    return this.nextProbe;
  }

  /** Notices a watch that is open but silent, and keeps `confirmedAt` moving. */
  private async watchdog(): Promise<void> {
    if (!this.follower.live) return;
    const started = Date.now();
    const { entry: head } = await this.probe();
    const known = this.revision;
    try {
      await this.reach(head?.revision ?? 0, Date.now() + STALL_TIMEOUT);
      this.confirmedAt = Math.max(this.confirmedAt, started);
    } catch (error) {
      if (isStoreError(error, 'timeout') && this.revision === known) this.store.reconnect();
      throw error;
    }
  }

  private until(condition: () => boolean, deadline: number): Promise<void> {
    if (this.follower.live && condition()) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const check = (): void => {
        if (!this.follower.live || !condition()) return;
        this.waiters.delete(check);
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(
        () => {
          this.waiters.delete(check);
          reject(
            this.follower.live
              ? new StoreError('timeout', 'the watch has fallen behind the store')
              : new StoreError('unavailable', 'no watch is running'),
          );
        },
        Math.max(0, deadline - Date.now()),
      );
      this.waiters.add(check);
    });
  }
}

function before<T>(deadline: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void =>
      reject(new StoreError('timeout', 'the store did not answer in time'));
    const timer = setTimeout(giveUp, Math.max(0, deadline - Date.now()));
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
