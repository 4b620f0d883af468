import { quote } from '#api';
import type { Entry } from '#store';
import type { Archive, Position } from '../export-format/archive.js';
import { LineError } from '../export-format/lines.js';
import { byWriteOrder } from '../holding/records.js';
import type { Session } from './session.js';

/** All that is kept of a line between the check and the write. */
export type Indexed = Omit<Entry, 'value'> & { position: Position };

/** Each universe's entries, in the order to write them. */
export type Index = Map<string, Indexed[]>;

/**
 * Reads a whole export, and fails at its first fault.
 * @param onFault Is told of the fault instead, and the index then has the lines before it.
 */
export async function check(
  archive: Archive,
  { views, terminal }: Session,
  onFault?: (fault: LineError) => void,
): Promise<Index> {
  const index: Index = new Map();
  const keys = new Set<string>();
  const advance = terminal.progress('Checking');
  try {
    for await (const { entry, universe, position } of archive.entries(views)) {
      const { key, revision } = entry;
      if (keys.has(key)) throw new LineError(position.number, `repeats the key ${quote(key)}`);
      keys.add(key);
      const entries = index.get(universe) ?? [];
      index.set(universe, entries);
      entries.push({ key, revision, position });
      advance();
    }
  } catch (error) {
    if (!onFault || !(error instanceof LineError)) throw error;
    onFault(error);
  }
  for (const entries of index.values()) entries.sort(byWriteOrder);
  return index;
}

/** A universe's entries are written one after another, so the largest has to start first. */
export function* largestFirst(index: Index): Generator<[string, Indexed[]]> {
  yield* [...index].sort(([, a], [, b]) => b.length - a.length);
}
