import { setTimeout as sleep } from 'node:timers/promises';
import {
  isStoreError,
  pagesOf,
  type CommitResult,
  type Entry,
  type Reading,
  type Store,
  type View,
  type Write,
} from '#store';
import type { Config } from '../config/config.js';
import type { Summarize } from './summary.js';
import type { Views } from '../registry/views.js';
import { identityOf } from '../holding/identity.js';
import type { Terminal } from './terminal.js';

/** What every command works with. */
export interface Session {
  config: Config;
  /** Writes go through `fenced`. */
  store: Store;
  /** The identity key when the command began, and the revision that it reads at. */
  start: Reading;
  /** Empty views, which tell the roots of the API's kinds. */
  recordViews: Views;
  blocks: View<unknown>;
  /** The kinds and the blocks: everything that belongs to a universe. */
  views: View<unknown>[];
  /** Tells of a universe that has been loaded into those views. */
  summarize: Summarize;
  terminal: Terminal;
}

/** A command cannot do what was asked. The message says why, and what to do. */
export class CommandError extends Error {}

const ATTEMPT = 5000;
/** Long enough for etcd to elect a leader, or for a member to restart. */
const PERSISTENCE = 30_000;

export function refuseIfImporting({ start }: Session): void {
  if (identityOf(start.entry)?.state === 'importing') {
    throw new CommandError(
      'an import into this store has not finished: wait for it, or run import again',
    );
  }
}

/** For a command that would make a lost store look like one in use, or like a backup. */
export function refuseUnlessWhole(session: Session): void {
  refuseIfImporting(session);
  if (identityOf(session.start.entry)?.state === 'lost') {
    throw new CommandError(
      'this store has lost its data, and replicas are holding: run import or accept-store first',
    );
  }
}

export async function* entriesOf(
  store: Store,
  prefix: string,
  revision: number,
): AsyncGenerator<Entry> {
  for await (const { entries } of pagesOf(store, prefix, revision)) yield* entries;
}

/** The order in which entries were written, which decides whose key has a shared `kid`. */
export function byWriteOrder(a: Omit<Entry, 'value'>, b: Omit<Entry, 'value'>): number {
  return a.revision - b.revision || (a.key < b.key ? -1 : 1);
}

async function commit(store: Store, write: Omit<Write, 'deadline'>): Promise<CommitResult> {
  for (const giveUpAt = Date.now() + PERSISTENCE; ; await sleep(200)) {
    try {
      return await store.commit({ ...write, deadline: Date.now() + ATTEMPT });
    } catch (error) {
      const passing = isStoreError(error, 'unavailable', 'timeout', 'no_leader', 'overloaded');
      if (!passing || Date.now() > giveUpAt) throw error;
    }
  }
}

/** Makes a key hold a value, or nothing, through lost answers and other writers' changes. */
export async function set(store: Store, wanted: Omit<Write, 'deadline'>): Promise<void> {
  for (let { expected } = wanted; ;) {
    const result = await commit(store, { ...wanted, expected });
    if (result.committed || result.current?.value === wanted.value) return;
    expected = result.current?.revision ?? 0;
  }
}
