import { statfsSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import type * as Lmdb from 'lmdb';

export type Database = Lmdb.RootDatabase<Buffer, Buffer>;

const require = createRequire(import.meta.url);

export const lmdbPath = (): string => require.resolve('lmdb');

/** More than LMDB's files need to be created. */
const MIN_FREE_BYTES = 64 * 1024;

/** LMDB maps its lock file before the disk has given it room, and a full disk then kills the process. */
export function requireRoomForLock(path: string): void {
  const lock = statSync(`${path}-lock`, { throwIfNoEntry: false });
  if (lock && lock.blocks > 0) return;
  const { bavail, bfree, bsize, blocks } = statfsSync(dirname(path));
  const free = (process.getuid?.() === 0 ? bfree : bavail) * bsize;
  if (blocks > 0 && free < MIN_FREE_BYTES)
    throw new Error('the disk is full, and has no room for a lock file: free a little');
}

/** lmdb has a native part, so it is loaded here, and a server on etcd never needs it. */
export function openDatabase(path: string, readOnly: boolean): Database {
  requireRoomForLock(path);
  return (require('lmdb') as typeof Lmdb).open<Buffer, Buffer>({
    path,
    readOnly,
    noSubdir: true,
    encoding: 'binary',
    keyEncoding: 'binary',
    // Address space only. Each time that the map grows, the old one stays and counts as memory.
    mapSize: 2 ** 32,
    // By default a commit is reported before it is on the disk.
    overlappingSync: false,
    // Its own batches have promises that nobody can catch, so a full disk would end the process.
    eventTurnBatching: false,
  });
}
