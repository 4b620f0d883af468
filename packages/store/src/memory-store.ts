import { randomUUID } from 'node:crypto';
import { StoreError } from './errors.js';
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

interface Commit {
  revision: number;
  events: StoreEvent[];
  /** What each key held before, so that the past can be read. */
  before: [string, Entry | undefined][];
  bytes: number;
}

/** History is dropped beyond this even when nobody compacts. */
const MAX_HISTORY_BYTES = 32 * 2 ** 20;

const later = <T>(work: () => T): Promise<T> => Promise.resolve().then(work);

/** Keeps everything in this process. */
export class MemoryStore implements Store {
  // Revisions start from the clock in microseconds. No commit is that fast, so a restart never
  // repeats a revision that a client may still hold.
  private revision = Math.floor((performance.timeOrigin + performance.now()) * 1000);
  private compacted = this.revision;
  private readonly entries = new Map<string, Entry & { version: number }>();
  private readonly history = new Set<Commit>();
  private historyBytes = 0;
  private readonly listeners = new Set<(commit: Commit) => void>();

  get(key: string, revision?: number): Promise<Reading> {
    return later(() => {
      const entry = this.stateAt(revision).get(key);
      return { entry: entry && plain(entry), revision: this.revision };
    });
  }

  range({ prefix, after = '', upTo, limit, revision }: RangeQuery): Promise<Page> {
    return later(() => {
      const matching = [...this.stateAt(revision).values()]
        .filter(
          ({ key }) => key.startsWith(prefix) && key > after && (upTo === undefined || key <= upTo),
        )
        .sort((a, b) => (a.key < b.key ? -1 : 1));
      const entries = matching.slice(0, limit).map(plain);
      return {
        entries,
        remaining: matching.length - entries.length,
        revision: revision ?? this.revision,
      };
    });
  }

  async count(prefix: string, revision: number): Promise<number> {
    return (await this.range({ prefix, revision, limit: 0 })).remaining;
  }

  commit({ key, value, expected }: Write): Promise<CommitResult> {
    return later(() => {
      const current = this.entries.get(key);
      if ((current?.revision ?? 0) !== expected)
        return { committed: false, current: current && plain(current) };

      const bytes = 500 + (value?.length ?? 0) + (current?.value.length ?? 0);
      const commit: Commit = { revision: ++this.revision, events: [], before: [], bytes };
      if (current || value !== undefined) this.set(commit, key, value);
      this.set(commit, HEAD_KEY, randomUUID());
      this.history.add(commit);
      this.historyBytes += bytes;
      this.forgetWhile(() => this.historyBytes > MAX_HISTORY_BYTES);
      for (const listener of this.listeners) listener(commit);
      return { committed: true, revision: commit.revision };
    });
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

  reconnect(): void {
    // There is no connection to replace.
  }

  close(): void {
    this.listeners.clear();
  }

  private set(commit: Commit, key: string, value: string | undefined): void {
    const { revision } = commit;
    const previous = this.entries.get(key);
    const version = value === undefined ? 0 : (previous?.version ?? 0) + 1;
    if (value === undefined) this.entries.delete(key);
    else this.entries.set(key, { key, value, revision, version });
    commit.before.push([key, previous]);
    commit.events.push({ key, value, revision, version });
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

  private stateAt(revision: number = this.revision): ReadonlyMap<string, Entry> {
    if (revision === this.revision) return this.entries;
    this.checkReadable(revision);
    const state = new Map<string, Entry>(this.entries);
    for (const commit of [...this.history].reverse()) {
      if (commit.revision <= revision) break;
      for (const [key, entry] of commit.before) {
        if (entry) state.set(key, entry);
        else state.delete(key);
      }
    }
    return state;
  }
}

function plain({ key, value, revision }: Entry): Entry {
  return { key, value, revision };
}
