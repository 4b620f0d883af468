import { statfs } from 'node:fs/promises';
import type { Transaction } from 'lmdb';
import { asError, StoreError } from '../errors.js';
import type { Bounds, Row, Table } from '../local-store.js';
import type { StoreEvent } from '../store.js';
import type { Database } from './database.js';
import { DamagedStoreError } from './damage.js';
import {
  checksumKey,
  checksumOf,
  DAMAGED_ROW,
  decodeRow,
  encodeRow,
  entryKeyOf,
  FORMAT,
  rowKey,
  STATE_KEY,
  type State,
} from './rows.js';

const MIN_FREE_BYTES = 2 ** 20;
const READER_CHECK_INTERVAL_MS = 2000;

const encodeBounds = ({ start, end }: Bounds): { start: Buffer; end: Buffer } => ({
  start: rowKey(start),
  end: rowKey(end),
});

/** A new file has no state, and no rows. */
export function stateOf(database: Database, path: string, transaction?: Transaction): State {
  const bytes = database.get(STATE_KEY, { transaction });
  if (!bytes && database.getKeysCount({ transaction }) === 0)
    return { format: FORMAT, revision: 0 };
  let state: Partial<State> | null = null;
  try {
    state = JSON.parse(bytes?.toString() ?? '') as Partial<State> | null;
  } catch {
    // Reported below.
  }
  if (Number(state?.format) > FORMAT)
    throw new Error(`it has format ${state?.format}, from a newer release: upgrade the server`);
  if (state?.format !== FORMAT || !Number.isSafeInteger(state.revision))
    throw new DamagedStoreError(path, 'is damaged (its state cannot be read)');
  return state as State;
}

/** Rows in LMDB. Reads see one snapshot until `advance`, whatever is written meanwhile. */
export class FileTable implements Table {
  private snapshot: Transaction | undefined;
  private state: State;
  private readersCheckedAt = 0;

  constructor(
    private readonly database: Database,
    private readonly path: string,
  ) {
    this.snapshot = database.useReadTransaction();
    this.state = stateOf(database, path, this.snapshot);
  }

  /** The snapshot's revision; 0 for a new file. */
  get revision(): number {
    return this.state.revision;
  }

  get(key: string): Row | undefined {
    return this.read((transaction) => {
      const bytes = this.database.get(rowKey(key), { transaction });
      return bytes && this.verified(key, bytes, transaction);
    });
  }

  first(bounds: Bounds, limit: number): Row[] {
    return this.read((transaction) =>
      Array.from(
        this.database.getRange({ ...encodeBounds(bounds), limit, transaction }),
        ({ key, value }) => this.verified(entryKeyOf(key), value, transaction),
      ),
    );
  }

  count(bounds: Bounds): number {
    return this.read((transaction) =>
      this.database.getCount({ ...encodeBounds(bounds), transaction }),
    );
  }

  /** Resolves once the changes are on the disk. */
  async write(revision: number, events: StoreEvent[]): Promise<void> {
    const { database } = this;
    // A reader that was killed would keep every page that a write frees from being used again.
    if (Date.now() - this.readersCheckedAt > READER_CHECK_INTERVAL_MS) {
      database.readerCheck();
      this.readersCheckedAt = Date.now();
    }
    const state: State = { format: FORMAT, revision, checked: true };
    try {
      await database.batch(() => {
        if (!this.state.checked) this.addChecksums();
        for (const { key, value, version } of events) {
          if (value === undefined) {
            for (const each of [rowKey(key), checksumKey(key)]) void database.remove(each);
            continue;
          }
          const row = encodeRow(value, revision, version);
          void database.put(rowKey(key), row);
          void database.put(checksumKey(key), checksumOf(key, row));
        }
        void database.put(STATE_KEY, Buffer.from(JSON.stringify(state)));
      });
    } catch (thrown) {
      const { commitError } = thrown as { commitError?: Promise<never> };
      const { message } = (await commitError?.catch(asError)) ?? asError(thrown);
      if (await this.isDiskFull())
        throw new StoreError('full', `${this.path}: the disk is full: ${message}`, true);
      throw new StoreError('unavailable', `${this.path}: ${message}`, true);
    }
  }

  advance(): void {
    this.snapshot?.done();
    this.database.resetReadTxn();
    this.snapshot = this.database.useReadTransaction();
    this.state = stateOf(this.database, this.path, this.snapshot);
  }

  close(): Promise<void> {
    this.snapshot?.done();
    this.snapshot = undefined;
    return this.database.close();
  }

  private verified(key: string, bytes: Buffer, transaction: Transaction): Row {
    const isSound =
      !this.state.checked ||
      this.database.get(checksumKey(key), { transaction })?.equals(checksumOf(key, bytes));
    return decodeRow(key, isSound ? bytes : DAMAGED_ROW);
  }

  /** For a file that version 0.2.0 wrote last, whose checksums are absent or out of date. */
  private addChecksums(): void {
    const { database, snapshot: transaction } = this;
    for (const key of database.getKeys({
      start: checksumKey(''),
      end: checksumKey('\xff'),
      transaction,
    }))
      void database.remove(key);
    for (const { key, value } of database.getRange({
      start: rowKey(''),
      end: rowKey('\xff'),
      transaction,
    }))
      void database.put(checksumKey(entryKeyOf(key)), checksumOf(entryKeyOf(key), value));
  }

  private read<T>(work: (transaction: Transaction) => T): T {
    if (!this.snapshot) throw new StoreError('unavailable', 'the store is closed');
    try {
      return work(this.snapshot);
    } catch (error) {
      throw new StoreError('unavailable', `${this.path}: ${asError(error).message}`);
    }
  }

  /** Asks the disk, since LMDB reports a write that ran out of room as an I/O error. */
  private async isDiskFull(): Promise<boolean> {
    const disk = await statfs(this.path).catch(() => undefined);
    return disk !== undefined && disk.bavail * disk.bsize < MIN_FREE_BYTES;
  }
}
