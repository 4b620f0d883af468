import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Batcher } from '../batcher.js';
import { asError, StoreError } from '../errors.js';
import { clockRevision, LocalStore } from '../local-store.js';
import type { CommitResult, Write } from '../store.js';
import {
  DamagedStoreError,
  hasSoundKeys,
  probe,
  rebuild,
  replace,
  replacementOf,
} from './damage.js';
import { openDatabase } from './database.js';
import { FileTable, stateOf } from './file-table.js';
import { checkOwnId, lockFolder, wasEverLocked } from './lock.js';
import { MAX_KEY_BYTES } from './rows.js';

export { DamagedStoreError } from './damage.js';
export { DAMAGED_VALUE } from './rows.js';

const FILE = 'store.mdb';

export interface FileStoreOptions {
  /** Works beside a writing process, shows the revision that it found for good, and refuses to commit. */
  readOnly?: boolean;
  /** In place of a damaged or missing file, starts another, which `replaceDamaged` then puts in its place. */
  replacesDamaged?: boolean;
  /** Told of each commit that the disk refuses, and of a file that had to be rebuilt. */
  onError?: (error: Error) => void;
}

async function openTable(
  path: string,
  { readOnly = false, onError }: FileStoreOptions,
): Promise<FileTable> {
  if (!existsSync(path))
    throw new DamagedStoreError(path, 'is missing, though the folder has been used');
  probe(path, readOnly);
  let database = openDatabase(path, readOnly);
  try {
    if (stateOf(database, path).checked && !hasSoundKeys(database)) {
      if (readOnly)
        throw new DamagedStoreError(
          path,
          'has damaged keys, which a server that starts on it mends if it can',
        );
      await rebuild(database, path);
      onError?.(new StoreError('corrupt', `${path} had damaged keys, and was rebuilt`));
      database = openDatabase(path, readOnly);
    }
    return new FileTable(database, path);
  } catch (error) {
    await database.close();
    throw error;
  }
}

const create = (path: string): Promise<void> => openDatabase(path, false).close();

/**
 * A durable store in a folder, with one process that writes. Only the present is on the disk, so
 * the file needs no compaction, and history starts anew at each opening.
 */
export class FileStore extends LocalStore {
  // One at a time, since each is decided against what the last one left.
  private readonly batcher = new Batcher((writes) => (this.underWay = this.transact(writes)), 1);
  private underWay: Promise<CommitResult[]> | undefined;
  private closing: Promise<void> | undefined;

  /**
   * @param firstRevision Past every revision that a client may hold, even if the file is an old copy.
   * @param damaged The path of the file that this one is to replace.
   */
  private constructor(
    private readonly file: FileTable,
    private readonly options: FileStoreOptions,
    private readonly unlock: (() => void) | undefined,
    private readonly firstRevision: number,
    private readonly damaged: string | undefined,
  ) {
    super(file, file.revision);
  }

  static existsIn(folder: string): boolean {
    return existsSync(join(folder, FILE));
  }

  /** The error's message says what is wrong with the folder, and leaves naming it to the caller. */
  static async open(folder: string, options: FileStoreOptions = {}): Promise<FileStore> {
    const { readOnly = false, replacesDamaged = false, onError } = options;
    const path = join(folder, FILE);
    let unlock: (() => void) | undefined;
    let file: FileTable | undefined;
    let damaged: string | undefined;
    const firstRevision = clockRevision();
    try {
      if (readOnly && !existsSync(path)) throw new Error(`it has no ${FILE}`);
      if (readOnly) checkOwnId(folder);
      else {
        mkdirSync(folder, { recursive: true, mode: 0o700 });
        // Before the lock, whose file then shows that a store was here.
        if (!existsSync(path) && !wasEverLocked(folder)) await create(path);
        unlock = lockFolder(folder);
      }
      file = await openTable(path, options).catch(async (error: unknown) => {
        if (!(error instanceof DamagedStoreError && replacesDamaged)) throw error;
        damaged = path;
        rmSync(replacementOf(path), { force: true });
        await create(replacementOf(path));
        return openTable(replacementOf(path), options);
      });
      if (!readOnly) {
        // On a full disk the store can still be read, and the first write that works moves the revision on.
        await file.write(Math.max(file.revision + 1, firstRevision), []).catch((error: unknown) => {
          if (file?.revision === 0) throw error;
          onError?.(asError(error));
        });
        file.advance();
      }
      return new FileStore(file, options, unlock, firstRevision, damaged);
    } catch (error) {
      await file?.close();
      unlock?.();
      throw error;
    }
  }

  /** True if this store was started in place of a damaged one, and is the folder's store from now on. */
  replaceDamaged(): boolean {
    if (this.damaged) replace(this.damaged);
    return this.damaged !== undefined;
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
    const { results, commit } = this.plan(writes, this.firstRevision);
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
