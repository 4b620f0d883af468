import { createHash } from 'node:crypto';
import type { ReadyAnswer } from '../transport/fast-lane.js';

/** A document that is ready to send. */
export interface Document extends ReadyAnswer {
  etag: string;
}

/** @param more Further headers: names and values in turn. */
export function toDocument(
  text: string,
  type: string,
  cacheControl: string,
  more: string[],
): Document {
  const bytes = Buffer.from(text);
  const etag = `"${createHash('sha256').update(bytes).digest().toString('base64url', 0, 18)}"`;
  // prettier-ignore
  const headers = [
    'Content-Type', type,
    'Content-Length', String(bytes.length),
    'Cache-Control', cacheControl,
    'ETag', etag,
  ].concat(more);
  return { body: bytes.toString('latin1'), etag, headers };
}
