/**
 * The storage port. All backends keep these comments, and one test suite holds them to it.
 *
 * Keys are byte strings (one character a byte) relative to the backend's prefix, and sort as
 * bytes. Values are text. Revisions only rise, may skip, and are never used twice.
 * Every method fails with a StoreError, and in bounded time.
 */
export interface Store {
  /** The entry as of now (every acknowledged write is seen), or as of a past revision. */
  get(key: string, revision?: number): Promise<Reading>;

  /** One page of the entries under a prefix, in key order. */
  range(query: RangeQuery): Promise<Page>;

  /** How many keys a prefix held at a revision. */
  count(prefix: string, revision: number): Promise<number>;

  /**
   * Compare-and-swap. A write that succeeds also rewrites HEAD_KEY, at the same revision. Only a
   * delete on a full store may leave HEAD_KEY as it was.
   */
  commit(write: Write): Promise<CommitResult>;

  /**
   * Streams every change from a revision on, that one included, in order. The changes of one
   * revision arrive in one call. Returns a function that stops the watch, with no call of `onEnd`.
   */
  watch(fromRevision: number, listener: WatchListener): () => void;

  /** Discards the history before a revision. A store may also do that by itself. */
  compact(revision: number): Promise<void>;

  /** Fails with the reason `corrupt` while the store knows its data to be. Changes nothing. */
  checkSound(): Promise<void>;

  /** Whether the store is in the state in which a delete leaves HEAD_KEY alone. Changes nothing. */
  isFull(): Promise<boolean>;

  /** Asks for another route to the data, where there is one, because this one seems stuck. */
  reconnect(): void;

  close(): void;
}

/**
 * Its revision tells a cache how far it must get to be fresh, whatever else is written to the same
 * etcd. Its value is random, which tells a restored history from the one that a cache followed.
 */
export const HEAD_KEY = 'head';

export interface Entry {
  key: string;
  value: string;
  /** The revision of the last write to this key. */
  revision: number;
}

export interface Reading {
  entry: Entry | undefined;
  /** The store's latest revision. */
  revision: number;
}

export interface RangeQuery {
  prefix: string;
  /** Start after this key. */
  after?: string;
  /** End with this key, at the latest. It must be under the prefix. */
  upTo?: string;
  limit: number;
  /** Read as of this revision, instead of now. */
  revision?: number;
}

export interface Page {
  entries: Entry[];
  /** How many entries follow this page. */
  remaining: number;
  /** The revision that was read. */
  revision: number;
}

export interface Write {
  key: string;
  /** Undefined deletes the key. */
  value: string | undefined;
  /** The revision that the key must have; 0 if it must not exist. */
  expected: number;
  /** Two writes of one group never share a revision. */
  group: string;
  /** When to stop waiting, in milliseconds since the epoch. */
  deadline: number;
  /** Unless it holds, the commit fails with the reason `fenced`, and not even the head is written. */
  fence?: Fence;
}

/** A key that must hold exactly this value, or be absent if that is undefined. */
export interface Fence {
  key: string;
  value: string | undefined;
}

export type CommitResult =
  { committed: true; revision: number } | { committed: false; current: Entry | undefined };

export interface StoreEvent {
  key: string;
  /** Undefined when the key was deleted. */
  value: string | undefined;
  revision: number;
  /** How many times the key has been written since it was created; 0 for a delete. */
  version: number;
}

export interface WatchListener {
  onStart(): void;
  onEvents(events: StoreEvent[]): void;
  /** Called at most once, and last. */
  onEnd(error: Error): void;
}

/** Text as a byte string, for use in a key. */
export function toKey(text: string): string {
  return Buffer.from(text).toString('latin1');
}
