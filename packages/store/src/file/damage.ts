// Finds damage in a store's file before this process maps it, and rebuilds a file whose keys are damaged.
import { spawnSync } from 'node:child_process';
import { existsSync, linkSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { lmdbPath, openDatabase, requireRoomForLock, type Database } from './database.js';
import {
  CHECKSUM_BYTES,
  checksumKey,
  checksumOf,
  DAMAGED_ROW,
  entryKeyOf,
  rowKey,
  STATE_KEY,
} from './rows.js';

/** The file cannot be used as it is, so only a backup can bring its data back. */
export class DamagedStoreError extends Error {
  constructor(path: string, problem: string) {
    super(
      `${basename(path)} ${problem}: copy it again, or run "discovery-server recover" with a backup`,
    );
  }
}

/** A write that is not committed reads the list of free pages, which no read does. */
const PROBE = `
  const [, library, path, mode] = process.argv;
  const lmdb = require(library);
  const readOnly = mode === 'read';
  try {
    const database = lmdb.open({ path, readOnly, noSubdir: true, encoding: 'binary', keyEncoding: 'binary' });
    for (const _ of database.getRange());
    if (!readOnly) database.transactionSync(() => (database.putSync(Buffer.from('state'), Buffer.alloc(0)), lmdb.ABORT));
  } catch (error) {
    if (/MDB_(CORRUPTED|PAGE_NOTFOUND|INVALID|BAD_TXN)|not an LMDB file/.test(error.message)) console.log(error.message);
  }
  process.exit();`;

/** LMDB meets a damaged page with an assertion or a bad address, so another process reads the file first. */
export function probe(path: string, readOnly: boolean): void {
  if (statSync(path).size === 0) throw new DamagedStoreError(path, 'is empty');
  requireRoomForLock(path);
  const { signal, stdout } = spawnSync(
    process.execPath,
    ['--eval', PROBE, lmdbPath(), path, readOnly ? 'read' : 'write'],
    {
      stdio: ['ignore', 'pipe', 'ignore'],
      encoding: 'utf8',
    },
  );
  if (signal === 'SIGBUS') throw new DamagedStoreError(path, 'is cut short');
  const crashed =
    signal !== null && ['SIGABRT', 'SIGSEGV', 'SIGFPE', 'SIGILL', 'SIGTRAP'].includes(signal);
  if (crashed || stdout?.trim())
    throw new DamagedStoreError(path, `is damaged (${stdout.trim() || signal})`);
}

/** Whether a search finds every row and its checksum. One damaged key can hide its neighbours too. */
export function hasSoundKeys(database: Database): boolean {
  let [rows, others, previous] = [0, 0, ''];
  for (const stored of database.getKeys()) {
    const [name, key] = [stored.toString('latin1'), entryKeyOf(stored)];
    if (name <= previous) return false;
    previous = name;
    if (!stored.equals(rowKey(key))) others++;
    else if (database.doesExist(rowKey(key)) && database.doesExist(checksumKey(key))) rows++;
    else return false;
  }
  return others === rows + 1;
}

/** Every entry's row. A checksum tells the true key of a row whose key is damaged, and the other way round. */
function salvage(database: Database): Map<string, Buffer> {
  const rows: [string, Buffer][] = [];
  /** The key under which each checksum was found. A damaged key can equal its neighbour. */
  const checksums = new Map<string, string>();
  for (const { key, value } of database.getRange()) {
    if (value.length === CHECKSUM_BYTES) checksums.set(value.toString('hex'), entryKeyOf(key));
    else if (!key.equals(STATE_KEY)) rows.push([entryKeyOf(key), value]);
  }
  const salvaged = new Map<string, Buffer>();
  const takeAs = (key: string, row: Buffer): boolean =>
    checksums.delete(checksumOf(key, row).toString('hex')) && !!salvaged.set(key, row);
  const unknown = rows
    .filter(([key, row]) => !takeAs(key, row))
    .filter(([, row]) => ![...checksums.values()].some((key) => takeAs(key, row)));
  for (const key of [...unknown.map(([key]) => key), ...checksums.values()])
    if (!salvaged.has(key)) salvaged.set(key, DAMAGED_ROW);
  return salvaged;
}

export const replacementOf = (path: string): string => `${path}.new`;

/** Puts the replacement in a damaged file's place in one step, and keeps that file under a name of its own. */
export function replace(path: string): void {
  const time = new Date().toISOString().replace(/[-:]/g, '');
  if (existsSync(path)) linkSync(path, `${path}.damaged-${time}`);
  renameSync(replacementOf(path), path);
  for (const each of [path, replacementOf(path)]) rmSync(`${each}-lock`, { force: true });
}

/** Closes the database, and writes all that is sound in it to a new file. */
export async function rebuild(database: Database, path: string): Promise<void> {
  const [rows, state] = [salvage(database), database.get(STATE_KEY) as Buffer];
  await database.close();
  rmSync(replacementOf(path), { force: true });
  const fresh = openDatabase(replacementOf(path), false);
  try {
    fresh.transactionSync(() => {
      for (const [key, row] of rows) {
        fresh.putSync(rowKey(key), row);
        fresh.putSync(checksumKey(key), checksumOf(key, row));
      }
      fresh.putSync(STATE_KEY, state);
    });
  } finally {
    await fresh.close();
  }
  replace(path);
}
