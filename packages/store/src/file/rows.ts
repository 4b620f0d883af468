// How entries lie in LMDB, which keeps no checksums of its own. Each entry is a row under `/<key>`, and a
// checksum of its key and value under `#<key>`. Version 0.2.0 reads only the first, so either version opens
// the other's folders.
import { createHash } from 'node:crypto';
import type { Row } from '../local-store.js';

/** LMDB takes 1,978 bytes. The rest is room for a row's first character, and for bounds. */
export const MAX_KEY_BYTES = 1900;

/** The value of an entry whose row fails its checksum. It is no JSON, so no reader takes it for a record. */
export const DAMAGED_VALUE = 'damaged on the disk';

export const FORMAT = 1;
export const STATE_KEY = Buffer.from('state');

export interface State {
  format: number;
  revision: number;
  /** Every row has its checksum. A write by version 0.2.0 drops this, and they are then all made again. */
  checked?: boolean;
}

/** A row's value is its revision and its version, as two doubles, and then its text. */
const TEXT_OFFSET = 16;
export const CHECKSUM_BYTES = 8;

/** What is cut off cannot change how a key compares with those that can be stored. */
export const rowKey = (key: string): Buffer =>
  Buffer.from(`/${key.slice(0, MAX_KEY_BYTES + 1)}`, 'latin1');
export const checksumKey = (key: string): Buffer => Buffer.from(`#${key}`, 'latin1');
export const entryKeyOf = (stored: Buffer): string => stored.toString('latin1', 1);

export function checksumOf(key: string, row: Buffer): Buffer {
  const hash = createHash('sha256').update(`${key.length}:${key}`, 'latin1').update(row);
  return hash.digest().subarray(0, CHECKSUM_BYTES);
}

export function encodeRow(value: string, revision: number, version: number): Buffer {
  const bytes = Buffer.allocUnsafe(TEXT_OFFSET + Buffer.byteLength(value));
  bytes.writeDoubleBE(revision, 0);
  bytes.writeDoubleBE(version, 8);
  bytes.write(value, TEXT_OFFSET);
  return bytes;
}

export const DAMAGED_ROW = encodeRow(DAMAGED_VALUE, 1, 1);

export function decodeRow(key: string, bytes: Buffer): Row {
  return {
    key,
    value: bytes.toString('utf8', TEXT_OFFSET),
    revision: bytes.readDoubleBE(0),
    version: bytes.readDoubleBE(8),
  };
}
