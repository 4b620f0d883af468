import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Batcher } from '../batcher.js';
import { asError, StoreError } from '../errors.js';
import { clockRevision, LocalStore } from '../local-store.js';
import type { CommitResult, Write } from '../store.js';
import { isCutShort, openDatabase } from './database.js';
import { FileTable, MAX_KEY_BYTES } from './file-table.js';
import { checkOwnId, lockFolder } from './lock.js';

const FILE = 'store.mdb';

export interface FileStoreOptions {
  /** Works beside a writing process, shows the revision that it found for good, and refuses to commit. */
  readOnly?: boolean;
  /** Told of each commit that the disk refuses. */
  onError?: (error: Error) => void;
}

function openTable(path: string, readOnly: boolean): FileTable {
  const database = openDatabase(path, readOnly);
  try {
    if (isCutShort(database, path))
      throw new Error(`${FILE} is cut short: copy it again, or import a backup into a new folder`);
    return new FileTable(database, path);
  } catch (error) {
    void database.close();
    throw error;
  }
}

/**
 * A durable store in a folder, with one process that writes. Only the present is on the disk, so
 * the file needs no compaction, and history starts anew at each opening.
 */
export class FileStore extends LocalStore {
  // One at a time, since each is decided against what the last one left.
  private readonly batcher = new Batcher((writes) => (this.underWay = this.transact(writes)), 1);
  private underWay: Promise<CommitResult[]> | undefined;
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly file: FileTable,
    private readonly options: FileStoreOptions,
    private readonly unlock: (() => void) | undefined,
  ) {
    super(file, file.revision);
  }

  /** The error's message says what is wrong with the folder, and leaves naming it to the caller. */
  static async open(folder: string, options: FileStoreOptions = {}): Promise<FileStore> {
    const { readOnly = false } = options;
    const path = join(folder, FILE);
    let unlock: (() => void) | undefined;
    let file: FileTable | undefined;
    try {
      if (readOnly && !existsSync(path)) throw new Error(`it has no ${FILE}`);
      if (readOnly) checkOwnId(folder);
      else {
        mkdirSync(folder, { recursive: true, mode: 0o700 });
        unlock = lockFolder(folder);
      }
      file = openTable(path, readOnly);
      if (!readOnly) {
        await file.write(Math.max(file.revision + 1, clockRevision()), []);
        file.advance();
      }
      return new FileStore(file, options, unlock);
    } catch (error) {
      await file?.close();
      unlock?.();
      throw error;
    }
  }

  commit(write: Write): Promise<CommitResult> {
    if (this.options.readOnly)
      return Promise.reject(new StoreError('denied', 'the store is open for reading only'));
    if (write.key.length > MAX_KEY_BYTES)
      return Promise.reject(new StoreError('too_large', `a key is over ${MAX_KEY_BYTES} bytes`));
    return this.batcher.add(write);
  }

  /** The folder is free again once a commit that is under way has ended. */
  override close(): void {
    super.close();
    this.closing ??= Promise.allSettled([this.underWay])
      .then(() => this.file.close())
      .finally(this.unlock);
  }

  private async transact(writes: Write[]): Promise<CommitResult[]> {
    if (this.closing) throw new StoreError('unavailable', 'the store is closed');
    const { results, commit } = this.plan(writes);
    if (!commit) return results;
    try {
      await this.file.write(commit.revision, commit.events);
      return results;
    } catch (error) {
      this.options.onError?.(asError(error));
      throw error;
    } finally {
      // The file decides what happened: a commit that failed in its last step can be there.
      this.file.advance();
      if (this.file.revision === commit.revision) this.publish(commit);
    }
  }
}
