// The format of exports and of the cache file: JSON Lines, in which each line's check covers all the lines
// before it, so that a reader notices a cut or an edit. docs/architecture.md describes it, and every
// released version of it must stay readable.
import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { Entry } from '#store';

export const FORMAT = 'universe-discovery';
export const VERSION = 1;

export const headerSchema = z.object({
  /** Null for a store that only the first release has used. */
  identity: z.string().nullable(),
  revision: z.int().positive(),
  /** Orders exports of one store ahead of `revision`, which a restore lowers. Absent means 0. */
  epoch: z.number().optional(),
  /** When the entries were known to be the store's. */
  time: z.string(),
  /** Only in a cache file: milliseconds by which its replica's clock was ahead of another's. */
  clockAhead: z.number().nonnegative().optional(),
});
export type Header = z.infer<typeof headerSchema>;

const CHECK_DIGITS = 16;
/** Small enough that making one holds up no reader. */
const CHUNK_CHARACTERS = 128 * 1024;

/** How a line ends. It covers the line before that point, and through `previous` all earlier lines. */
export function endingOf(previous: string, body: string | Buffer): string {
  const check = createHash('sha256').update(previous).update(body).digest();
  return `,"check":"${check.toString('hex', 0, CHECK_DIGITS / 2)}"}`;
}

export const ENDING_LENGTH = endingOf('', '').length;

/** The text of an archive, a chunk at a time. If `entries` fails, it has no last line. */
export async function* writeArchive(
  header: Header,
  entries: AsyncIterable<Entry> | Iterable<Entry>,
): AsyncGenerator<string> {
  let ending = '';
  const line = (content: object): string => {
    const body = JSON.stringify(content).slice(0, -1);
    ending = endingOf(ending, body);
    return `${body}${ending}\n`;
  };
  let chunk = line({ format: FORMAT, version: VERSION, ...header });
  let count = 0;
  for await (const { key, revision, value } of entries) {
    chunk += line({ key, revision, value });
    count++;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = '';
  }
  yield chunk + line({ end: true, entries: count });
}
