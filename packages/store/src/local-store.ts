import { randomUUID } from 'node:crypto';
import { fenced, StoreError } from './errors.js';
import {
  HEAD_KEY,
  type CommitResult,
  type Entry,
  type Page,
  type RangeQuery,
  type Reading,
  type Store,
  type StoreEvent,
  type WatchListener,
  type Write,
} from './store.js';

export interface Row extends Entry {
  version: number;
}

/** The keys from `start` up to `end`, which is left out. */
export interface Bounds {
  start: string;
  end: string;
}

/** What a store holds at its latest revision. */
export interface Table {
  get(key: string): Row | undefined;
  /** In key order. */
  first(bounds: Bounds, limit: number): Row[];
  count(bounds: Bounds): number;
}

export interface Commit {
  revision: number;
  events: StoreEvent[];
  /** What each key held before, so that the past can be read. */
  before: [string, Row | undefined][];
  bytes: number;
}

/** History is dropped beyond this even when nobody compacts. */
const MAX_HISTORY_BYTES = 32 * 2 ** 20;

export const later = <T>(work: () => T): Promise<T> => Promise.resolve().then(work);

export const within = (key: string, { start, end }: Bounds): boolean => key >= start && key < end;

export const byKey = (a: Entry, b: Entry): number => (a.key < b.key ? -1 : 1);

/**
 * Where revisions start: the clock in microseconds. No commit is that fast, so a store that starts
 * empty, or from an old copy, never repeats a revision that a client may still hold.
 */
export function clockRevision(): number {
  return Math.floor((performance.timeOrigin + performance.now()) * 1000);
}

/** What the stores of one process share: the present is in a table, and the recent past in memory. */
export abstract class LocalStore implements Store {
  private compacted: number;
  private readonly history = new Set<Commit>();
  private historyBytes = 0;
  /** What followed the last page. Counting is slow, and the next page usually starts there. */
  private rest: (Bounds & { revision: number; count: number }) | undefined;
  private readonly listeners = new Set<(commit: Commit) => void>();

  protected constructor(
    private readonly table: Table,
    private revision: number,
  ) {
    this.compacted = revision;
  }

  abstract commit(write: Write): Promise<CommitResult>;

  get(key: string, revision?: number): Promise<Reading> {
    return later(() => {
      const past = this.changedSince(revision, { start: key, end: `${key}\0` });
      const row = past.has(key) ? past.get(key) : this.table.get(key);
      return { entry: row && plain(row), revision: this.revision };
    });
  }

  range(query: RangeQuery): Promise<Page> {
    return later(() => {
      const { prefix, after, upTo, limit, revision = this.revision } = query;
      const bounds = {
        start: after !== undefined && after >= prefix ? `${after}\0` : prefix,
        // No text in UTF-8 has the byte 0xff.
        end: upTo === undefined ? `${prefix}\xff` : `${upTo}\0`,
      };
      const past = this.changedSince(revision, bounds);
      const replaced = [...past.keys()].filter((key) => this.table.get(key)).length;
      const restored = [...past.values()].filter((row) => row !== undefined);
      const rows = this.table.first(bounds, limit + replaced);
      const entries = [...rows.filter(({ key }) => !past.has(key)), ...restored]
        .sort(byKey)
        .slice(0, limit)
        .map(plain);
      const { rest } = this;
      const total =
        rest?.revision === revision && rest.start === bounds.start && rest.end === bounds.end
          ? rest.count
          : this.table.count(bounds) - replaced + restored.length;
      const remaining = total - entries.length;
      const last = entries.at(-1);
      if (last) this.rest = { ...bounds, start: `${last.key}\0`, revision, count: remaining };
      return { entries, remaining, revision };
    });
  }

  async count(prefix: string, revision: number): Promise<number> {
    return (await this.range({ prefix, revision, limit: 0 })).remaining;
  }

  watch(fromRevision: number, listener: WatchListener): () => void {
    let stopped = false;
    const deliver = ({ revision, events }: Commit): void => {
      if (!stopped && revision >= fromRevision) listener.onEvents(events);
    };
    queueMicrotask(() => {
      if (stopped) return;
      if (fromRevision < this.compacted) {
        listener.onEnd(new StoreError('compacted', `revision ${fromRevision} is compacted`));
        return;
      }
      this.listeners.add(deliver);
      listener.onStart();
      this.history.forEach(deliver);
    });
    return () => {
      stopped = true;
      this.listeners.delete(deliver);
    };
  }

  compact(revision: number): Promise<void> {
    return later(() => {
      this.checkReadable(revision);
      this.forgetWhile((commit) => commit.revision < revision);
      this.compacted = Math.max(this.compacted, revision);
    });
  }

  checkSound(): Promise<void> {
    return Promise.resolve();
  }

  isFull(): Promise<boolean> {
    return Promise.resolve(false);
  }

  reconnect(): void {
    // There is no connection to replace.
  }

  close(): void {
    this.listeners.clear();
  }

  /** Decides writes to different keys as one revision. There is no commit if none of them wins. */
  protected plan(
    writes: Write[],
    atLeast: number = 0,
  ): { results: CommitResult[]; commit: Commit | undefined } {
    for (const { fence } of writes)
      if (fence && this.table.get(fence.key)?.value !== fence.value) throw fenced(fence.key);
    const revision = Math.max(this.revision + 1, atLeast);
    const commit: Commit = { revision, events: [], before: [], bytes: 0 };
    const set = (key: string, value: string | undefined, current: Row | undefined): void => {
      const version = value === undefined ? 0 : (current?.version ?? 0) + 1;
      commit.before.push([key, current]);
      commit.events.push({ key, value, revision, version });
      commit.bytes += 250 + (value?.length ?? 0) + (current?.value.length ?? 0);
    };
    const results = writes.map(({ key, value, expected }): CommitResult => {
      const current = this.table.get(key);
      if ((current?.revision ?? 0) !== expected)
        return { committed: false, current: current && plain(current) };
      if (current || value !== undefined) set(key, value, current);
      return { committed: true, revision };
    });
    set(HEAD_KEY, randomUUID(), this.table.get(HEAD_KEY));
    return { results, commit: results.some(({ committed }) => committed) ? commit : undefined };
  }

  /** Must be called in the same turn in which the table comes to show the commit. */
  protected publish(commit: Commit): void {
    this.revision = commit.revision;
    this.history.add(commit);
    this.historyBytes += commit.bytes;
    this.forgetWhile(() => this.historyBytes > MAX_HISTORY_BYTES);
    for (const listener of this.listeners) listener(commit);
  }

  private forgetWhile(condition: (oldest: Commit) => boolean): void {
    for (const commit of this.history) {
      if (!condition(commit)) return;
      this.history.delete(commit);
      this.historyBytes -= commit.bytes;
      this.compacted = commit.revision + 1;
    }
  }

  private checkReadable(revision: number): void {
    if (revision < this.compacted)
      throw new StoreError('compacted', `revision ${revision} is compacted`);
    if (revision > this.revision)
      throw new StoreError('future', `revision ${revision} is in the future`);
  }

  /** The keys that have changed since a revision, each with what it held then. */
  private changedSince(revision: number | undefined, bounds: Bounds): Map<string, Row | undefined> {
    const past = new Map<string, Row | undefined>();
    if (revision === undefined || revision === this.revision) return past;
    this.checkReadable(revision);
    for (const commit of this.history) {
      if (commit.revision <= revision) continue;
      for (const [key, row] of commit.before)
        if (within(key, bounds) && !past.has(key)) past.set(key, row);
    }
    return past;
  }
}

function plain({ key, value, revision }: Entry): Entry {
  return { key, value, revision };
}
