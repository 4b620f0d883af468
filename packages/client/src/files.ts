// The one way in and out for files, so that every command takes them as people save them.
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  openSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileProblem, quote } from '#api';
import { certificatesPem, readKeyFile } from '#pki/key-file';

const MAX_FILE_MIB = 16;

/**
 * A device or a pipe has no size that could be checked first, so the limit applies while reading.
 */
function readBounded(path: string): Buffer {
  const file = path === '-' ? 0 : openSync(path, 'r');
  try {
    const chunks: Buffer[] = [];
    const buffer = Buffer.alloc(65_536);
    for (let total = 0, size; (size = readSync(file, buffer)) > 0;) {
      if ((total += size) > MAX_FILE_MIB * 2 ** 20)
        throw new Error(`it is larger than ${MAX_FILE_MIB} MiB`);
      chunks.push(Buffer.from(buffer.subarray(0, size)));
    }
    return Buffer.concat(chunks);
  } finally {
    if (file !== 0) closeSync(file);
  }
}

/** Reads a file, or standard input for `-`, and puts its name in front of any error. */
export function readWith<T>(path: string, use: (bytes: Buffer) => T): T {
  try {
    return use(readBounded(path));
  } catch (error) {
    throw new Error(`cannot use ${quote(path)}: ${fileProblem(error)}`, { cause: error });
  }
}

export function readCertificates(path: string): string {
  return readWith(path, (bytes) => certificatesPem(readKeyFile(bytes)));
}

/**
 * Writes a file that only the current user can ever read. A reader sees the old file or the new
 * one, whole.
 */
export function writeSecret(path: string, content: string): void {
  let draft: string | undefined;
  try {
    const present = statSync(path, { throwIfNoEntry: false });
    if (present && !present.isFile()) throw new Error('it is not a regular file');
    const target = present ? realpathSync(path) : path;
    draft = join(dirname(target), `.discoveryctl-${randomUUID()}`);
    writeFileSync(draft, content, { flag: 'wx', mode: 0o600, flush: true });
    renameSync(draft, target);
  } catch (error) {
    if (draft) rmSync(draft, { force: true });
    throw new Error(`cannot write ${quote(path)}: ${fileProblem(error)}`, { cause: error });
  }
}
