import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Lmdb from 'lmdb';

export type Database = Lmdb.RootDatabase<Buffer, Buffer>;

const require = createRequire(import.meta.url);

/** lmdb has a native part, so it is loaded here, and a server on etcd never needs it. */
export function openDatabase(path: string, readOnly: boolean): Database {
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

const READ_ALL = `
  const [, library, path] = process.argv;
  const options = { path, readOnly: true, noSubdir: true, encoding: 'binary', keyEncoding: 'binary' };
  for (const _ of require(library).open(options).getRange());`;

/**
 * Reading a mapped file past its end kills the process without a word. A sound file can end early
 * too, when its last pages are free, so another process tries to read a short one.
 */
export function isCutShort(database: Database, path: string): boolean {
  const { pageSize, lastPageNumber } = database.getStats() as {
    pageSize: number;
    lastPageNumber: number;
  };
  if (statSync(path).size >= (lastPageNumber + 1) * pageSize) return false;
  const args = ['--eval', READ_ALL, require.resolve('lmdb'), path];
  return spawnSync(process.execPath, args, { stdio: 'ignore' }).signal === 'SIGBUS';
}
