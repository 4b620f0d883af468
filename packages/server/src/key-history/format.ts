// How a universe's key history is stored: as JSON, with its `version` and the fields of a `History`.
import { z } from 'zod';
import { isObject, tryParseJson } from '#api';
import { View, type Entry } from '#store';
import {
  FORMAT_VERSION,
  type Note,
  type RecordItem,
  type RecordView,
} from '../records/stored-format.js';
import { endOf, mergeHistories, type Capacity, type History } from './history.js';

/** Outside the roots of earlier releases, whose replicas therefore neither read it nor count it. */
export const HISTORY_ROOT = 'key-history/';

/** A key takes about 300 bytes, so only long names and kids, or many senders, reach the second bound. */
export const CAPACITY: Capacity = { keys: 100, bytes: 64 * 1024 };

interface HistoryNote extends Note {
  /** When the record may be deleted. */
  endsAt?: number;
  /** For an unreadable record: when this replica found it. */
  foundAt?: number;
}

const time = z.number().min(0).max(8e15);
const schema = z.compile(
  z.object({
    version: z.literal(FORMAT_VERSION),
    keys: z.array(
      z.object({
        name: z.string(),
        type: z.string(),
        kids: z.array(z.string()),
        sentBy: z.array(z.object({ name: z.string(), keyHash: z.string().optional() })),
        addedAt: z.number(),
        removedAt: time,
        truncated: z.boolean().optional(),
      }),
    ),
    dropped: z.object({ count: z.number(), lastRemovedAt: time }).optional(),
  }),
);

export const historyKeyOf = (universe: string): string => `${HISTORY_ROOT}${universe}/keys`;

export const encodeHistory = ({ keys, dropped }: History): string =>
  JSON.stringify({ version: FORMAT_VERSION, dropped, keys });

function decodeHistory(value: string): History | NonNullable<Note['unreadable']> {
  const parsed = tryParseJson(value);
  if (z.validate(schema, parsed)) return parsed;
  const version = isObject(parsed) ? parsed.version : undefined;
  return typeof version === 'number' && version > FORMAT_VERSION ? 'newer' : 'corrupt';
}

function inspect({ value }: Entry): HistoryNote {
  const history = decodeHistory(value);
  return typeof history === 'string'
    ? { unreadable: history, foundAt: Date.now() }
    : { endsAt: endOf(history) };
}

export function createHistoryView(): RecordView {
  // Two histories have little in common, so each value is kept whole, as its own tail. Nobody watches.
  return new View({ root: HISTORY_ROOT, tailMarker: '{"version"', historyBytes: 0, inspect });
}

export const endsAt = (item: RecordItem): number => (item.note as HistoryNote).endsAt ?? Infinity;

/** A record that cannot be read has lost its keys, and says so, as one that ran out of room does. */
export function historyOf(item: RecordItem | undefined): History {
  if (!item) return { keys: [] };
  const { foundAt } = item.note as HistoryNote;
  if (foundAt === undefined) return JSON.parse(item.value) as History;
  return { keys: [], dropped: { count: 1, lastRemovedAt: foundAt } };
}

/** For a recovery: the record that holds both sides. It is `stored` itself if that lacks nothing. */
export function mergeStoredHistories(
  stored: string,
  other: string,
  capacity: Capacity = CAPACITY,
): string {
  const [ours, theirs] = [decodeHistory(stored), decodeHistory(other)];
  if (typeof theirs === 'string' || ours === 'newer') return stored;
  if (ours === 'corrupt') return other;
  // At the time 0 nothing has run out, so the result does not depend on when it is worked out.
  const merge = (more: History): string => encodeHistory(mergeHistories(ours, more, capacity, 0));
  const merged = merge(theirs);
  return merged === merge({ keys: [] }) ? stored : merged;
}
