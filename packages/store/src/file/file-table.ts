import { statfs } from 'node:fs/promises';
import type { Transaction } from 'lmdb';
import { asError, StoreError } from '../errors.js';
import type { Bounds, Row, Table } from '../local-store.js';
import type { StoreEvent } from '../store.js';
import type { Database } from './database.js';

/** LMDB takes 1,978 bytes. The rest is room for a row's mark, and for bounds. */
export const MAX_KEY_BYTES = 1900;

const MIN_FREE_BYTES = 2 ** 20;
const FORMAT = 1;
/** Holds the format and the latest revision, as JSON. Rows have keys that start with `/`. */
const STATE_KEY = Buffer.from('state');
/** A row's value is its revision and its version, as two doubles, and then its text. */
const TEXT_OFFSET = 16;

/** What is cut off cannot change how a key compares with those that can be stored. */
const encodeKey = (key: string): Buffer =>
  Buffer.from(`/${key.slice(0, MAX_KEY_BYTES + 1)}`, 'latin1');

const encodeBounds = ({ start, end }: Bounds): { start: Buffer; end: Buffer } => ({
  start: encodeKey(start),
  end: encodeKey(end),
});

function encodeRow(value: string, revision: number, version: number): Buffer {
  const bytes = Buffer.allocUnsafe(TEXT_OFFSET + Buffer.byteLength(value));
  bytes.writeDoubleBE(revision, 0);
  bytes.writeDoubleBE(version, 8);
  bytes.write(value, TEXT_OFFSET);
  return bytes;
}

function decodeRow(key: string, bytes: Buffer): Row {
  return {
    key,
    value: bytes.toString('utf8', TEXT_OFFSET),
    revision: bytes.readDoubleBE(0),
    version: bytes.readDoubleBE(8),
  };
}

/** Rows in LMDB. Reads see one snapshot until `advance`, whatever is written meanwhile. */
export class FileTable implements Table {
  private snapshot: Transaction | undefined;

  constructor(
    private readonly database: Database,
    private readonly path: string,
  ) {
    this.snapshot = database.useReadTransaction();
  }

  /** The snapshot's revision; 0 for a new file. */
  get revision(): number {
    const state = this.read((transaction) => this.database.get(STATE_KEY, { transaction }));
    if (!state) return 0;
    const { format, revision } = JSON.parse(state.toString()) as {
      format: number;
      revision: number;
    };
    if (format !== FORMAT)
      throw new Error(`it has format ${format}, from a newer release: upgrade the server`);
    return revision;
  }

  get(key: string): Row | undefined {
    const bytes = this.read((transaction) => this.database.get(encodeKey(key), { transaction }));
    return bytes && decodeRow(key, bytes);
  }

  first(bounds: Bounds, limit: number): Row[] {
    return this.read((transaction) =>
      Array.from(
        this.database.getRange({ ...encodeBounds(bounds), limit, transaction }),
        ({ key, value }) => decodeRow(key.toString('latin1', 1), value),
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
    try {
      await database.batch(() => {
        for (const { key, value, version } of events) {
          if (value === undefined) void database.remove(encodeKey(key));
          else void database.put(encodeKey(key), encodeRow(value, revision, version));
        }
        void database.put(STATE_KEY, Buffer.from(JSON.stringify({ format: FORMAT, revision })));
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
  }

  close(): Promise<void> {
    this.snapshot?.done();
    this.snapshot = undefined;
    return this.database.close();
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
