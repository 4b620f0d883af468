import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { openDatabase, type Database } from './database.js';

const FILE = 'writer.mdb';

const readersOf = (database: Database): number[] =>
  [...database.readerList().matchAll(/^ *(\d+) /gm)].map(([, pid]) => Number(pid));

export const wasEverLocked = (folder: string): boolean => existsSync(join(folder, FILE));

/**
 * Makes this process a folder's only writer, and returns the function that gives that up.
 *
 * Node cannot lock a file, but LMDB locks one for each of its readers. So the writer is the one
 * reader of an empty database. The kernel drops that lock when the process dies, however it dies,
 * and the next process to come then clears the list of readers, even if it has the same ID.
 */
export function lockFolder(folder: string): () => void {
  const database = openDatabase(join(folder, FILE), false);
  // Before it becomes a reader too: LMDB would wait for a reader in another container with our ID.
  let [other] = readersOf(database);
  const reader = other === undefined ? database.useReadTransaction() : undefined;
  if (reader) other = readersOf(database).find((pid) => pid !== process.pid);
  const unlock = (): void => {
    reader?.done();
    void database.close();
  };
  if (other === undefined) return unlock;
  unlock();
  throw new Error(`another process (ID ${other}) is using it: stop that one first`);
}

/** LMDB tells readers apart by process ID, so it cannot take two containers' with the same one. */
export function checkOwnId(folder: string): void {
  let database: Database;
  try {
    database = openDatabase(join(folder, FILE), false);
  } catch {
    // A backup on a read-only disk has no writer.
    return;
  }
  const clash = readersOf(database).includes(process.pid);
  void database.close();
  if (clash)
    throw new Error(
      `its writer has this process's ID, ${process.pid}: run this in the writer's container`,
    );
}
