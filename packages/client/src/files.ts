// The one way in for files, so that every command takes them as people save them.
import { readFileSync } from 'node:fs';
import { decodeText, fileProblem, quote } from '#api';
import { certificatesPem, readKeyFile, type KeyFileItem } from '#pki';

/** Reads a file, or standard input for `-`, and puts its name in front of any error. */
export function readWith<T>(path: string, use: (bytes: Buffer) => T): T {
  try {
    return use(readFileSync(path === '-' ? 0 : path));
  } catch (error) {
    throw new Error(`cannot use ${quote(path)}: ${fileProblem(error)}`, { cause: error });
  }
}

export function keyItemsOf(bytes: Buffer): KeyFileItem[] {
  return readKeyFile(bytes, decodeText(bytes));
}

export function readCertificates(path: string): string {
  return readWith(path, (bytes) => certificatesPem(keyItemsOf(bytes)));
}
