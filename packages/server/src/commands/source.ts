// Finds and checks the copy that `recover` takes: a file, the newest in a folder, or this replica's own.
import { open, readdir, stat } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { fileProblem, messageOf, quote } from '#api';
import { Archive } from '../export-format/archive.js';
import type { Bytes } from '../export-format/lines.js';
import type { Holder } from '../holding/holders.js';
import { isNewer, type Origin } from '../holding/identity.js';
import { CACHE_FILE, originOf } from '../replica/cache-file.js';
import { fetchCopy } from '../replica/copy-offer.js';
import { check, type Index } from './archive-index.js';
import { openInput } from './input.js';
import { CommandError, type Session } from './session.js';

export interface Source {
  name: string;
  archive: Archive;
  index: Index;
  origin: Origin;
  /** Only the lines before a fault were taken. */
  partial: boolean;
}

async function checked(
  session: Session,
  name: string,
  bytes: Bytes,
  salvage: boolean = false,
): Promise<Source> {
  let partial = false;
  const onFault = ({ message }: Error): void => {
    partial = true;
    session.terminal.remark(
      `Taking only the start of ${name}, whose ${message}. A policy or a block may be in the rest.`,
    );
  };
  try {
    const archive = await Archive.open(bytes);
    const index = await check(archive, session, salvage ? onFault : undefined);
    return { name, archive, index, origin: originOf(archive.header), partial };
  } catch (error) {
    throw new CommandError(`cannot use ${name}: ${messageOf(error)}`);
  }
}

async function fromFile(session: Session, path: string, salvage: boolean): Promise<Source> {
  const { cacheDir, dataDir } = session.config;
  const file = await openInput(path, cacheDir ?? dataDir);
  session.files.push(file);
  return checked(session, path === '-' ? 'the input' : quote(path), file, salvage);
}

/** Undefined for anything but a file that starts as an export. */
async function originIn(path: string): Promise<Origin | undefined> {
  try {
    if (!(await stat(path)).isFile()) return undefined;
    const file = await open(path);
    return originOf((await Archive.open(file).finally(() => file.close())).header);
  } catch {
    return undefined;
  }
}

async function fromFolder(session: Session, folder: string): Promise<Source> {
  const { terminal } = session;
  const names = await readdir(folder).catch((error: unknown) => {
    throw new CommandError(`cannot read ${quote(folder)}: ${fileProblem(error)}`);
  });
  const exports: (Origin & { path: string })[] = [];
  // The backup job has not yet decided whether its partial file is a backup.
  for (const name of names.filter((each) => !each.startsWith('partial-')).sort()) {
    const path = join(folder, name);
    const origin = await originIn(path);
    if (origin) exports.push({ ...origin, path });
    else if (name.includes('.jsonl'))
      terminal.remark(`Skipped ${quote(path)}, which does not start as an export.`);
  }
  for (const { path, identity } of exports.sort((a, b) => b.freshAt - a.freshAt)) {
    try {
      const source = await fromFile(session, path, false);
      const other = exports.find((each) => each.identity !== identity);
      if (other)
        terminal.remark(
          `The folder also has exports of another store, the newest being ${quote(other.path)}.`,
        );
      return source;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      terminal.remark(`Skipped a file: ${error.message}.`);
    }
  }
  throw new CommandError(`${quote(folder)} has no sound export`);
}

export async function openSource(
  session: Session,
  path: string,
  salvage: boolean,
): Promise<Source> {
  const isFolder = (await stat(path).catch(() => undefined))?.isDirectory();
  if (isFolder && salvage) throw new CommandError('--salvage needs one file, and not a folder');
  return isFolder ? fromFolder(session, path) : fromFile(session, path, salvage);
}

/** The note of the replica that runs beside this command. */
export function ownNote({ config: { cacheDir } }: Session, holders: Holder[]): Holder | undefined {
  return holders.find(
    (holder) => holder.host === hostname() && (!cacheDir || holder.cacheDir === resolve(cacheDir)),
  );
}

function inMemory(bytes: Buffer): Bytes {
  return {
    read: (buffer, { position }) =>
      Promise.resolve({
        buffer,
        bytesRead: position < bytes.length ? bytes.copy(buffer, 0, position) : 0,
      }),
  };
}

/** The cache file, or what the replica has in memory if the file is behind that. */
export async function ownSource(
  session: Session,
  note: Holder | undefined,
  salvage: boolean = false,
): Promise<Source> {
  const folder = session.config.cacheDir ?? note?.cacheDir;
  const path = folder && join(folder, CACHE_FILE);
  const saved = path ? await originIn(path) : undefined;
  if (path && (!note || (saved?.identity === note.identity && saved && !isNewer(note, saved)))) {
    try {
      return await fromFile(session, path, salvage);
    } catch (error) {
      if (!note) throw error;
    }
  }
  if (!note)
    throw new CommandError(
      'there is no --cache-dir, and no replica holds on this host: name an export, or a folder of them',
    );
  try {
    if (!note.offer) throw new Error('it offers none');
    return await checked(
      session,
      `the memory of replica ${note.name}`,
      inMemory(await fetchCopy(note.offer)),
    );
  } catch (error) {
    throw new CommandError(
      `cannot get the copy that replica ${note.name} has in memory, which no file has: ${messageOf(error)}; run this beside another replica, or name an export`,
    );
  }
}
