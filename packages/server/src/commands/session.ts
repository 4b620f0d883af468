import type { FileHandle } from 'node:fs/promises';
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
import { countData, identityOf } from '../holding/identity.js';
import type { Fields } from '../telemetry/log.js';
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
  /** The files to close when the command ends. */
  files: FileHandle[];
  /** Records what the command has done, on standard error and in the replicas' logs. */
  audit(fields?: Fields): Promise<void>;
}

/** A command cannot do what was asked. The message says why, and what to do. */
export class CommandError extends Error {}

const ATTEMPT_TIMEOUT_MS = 5000;
/** Long enough for etcd to elect a leader, or for one of its nodes to restart. */
const RETRY_TIMEOUT_MS = 30_000;

export function refuseIfImporting({ start }: Session): void {
  if (identityOf(start.entry)?.state === 'importing') {
    throw new CommandError(
      'an import into this store has not finished: wait for it, or run import again',
    );
  }
}

/** For a command that would make a lost or mistaken store look like one in use, or like a backup. */
export async function refuseUnlessWhole(session: Session): Promise<void> {
  const { store, start, views } = session;
  refuseIfImporting(session);
  const found = identityOf(start.entry);
  if (found?.state === 'lost') {
    throw new CommandError(
      'this store has lost its data, or some of it, and replicas are holding: run recover or accept-store first',
    );
  }
  if (found?.recovering)
    throw new CommandError(
      'a recovery of this store has not finished: wait for it, or run recover again',
    );
  if (!found && (await countData(store, views, start.revision)) === 0)
    throw new CommandError(
      'no replica has used this store: check --etcd-prefix and --etcd-endpoints, or --data-dir',
    );
}

export async function* entriesOf(
  store: Store,
  prefix: string,
  revision: number,
): AsyncGenerator<Entry> {
  for await (const { entries } of pagesOf(store, prefix, revision)) yield* entries;
}

/** Tries again while the store is unavailable, so a write that was stored can come back as a conflict. */
export async function commit(store: Store, write: Omit<Write, 'deadline'>): Promise<CommitResult> {
  for (const giveUpAt = Date.now() + RETRY_TIMEOUT_MS; ; await sleep(200)) {
    try {
      return await store.commit({ ...write, deadline: Date.now() + ATTEMPT_TIMEOUT_MS });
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

/** Enough to fill the transactions that a store has under way. */
const WRITES_AT_ONCE = 128;

/** The first failure ends the source, and so the other workers. */
export async function inParallel<T>(
  source: AsyncGenerator<T> | Generator<T>,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const worker = async (): Promise<void> => {
    for await (const item of source) await work(item);
  };
  await Promise.all(Array.from({ length: WRITES_AT_ONCE }, worker));
}

const MAX_WALK = 2000;

/**
 * A client that resumes a watch from a revision of the old store must get 410. It does when the new store
 * is far behind that revision or has passed it, so a distance of a few seconds' writes is walked.
 */
export async function passRevision(store: Store, used: number, current: number): Promise<void> {
  if (used - current > MAX_WALK) return;
  for (let revision = current; revision < used; revision++)
    await set(store, { key: 'absent', value: undefined, expected: 0, group: 'absent' });
}
