// The stored format: how an object and the server's notes on it are kept as one JSON record.
// Whatever a released version stored must stay readable, and a
// record that this version cannot read is marked and left alone, never guessed at.
import { z } from 'zod';
import {
  isObject,
  nameProblem,
  namespaceProblem,
  tryParseJson,
  withProperties,
  type Resource,
} from '#api';
import { toKey, type Entry, type Item, type Layout, type View } from '#store';

export const FORMAT_VERSION = 1;

/** What every kind stores. A kind may add properties of its own. */
export interface StoredRecord<Spec = unknown> {
  version: number;
  /** Without its resource version, which is the entry's revision. */
  object: Resource<Spec>;
  /** Present when the object has grown in a full service: its size before that. */
  baseBytes?: number;
}

/** All that the cache keeps beside a record's text. */
export interface Note {
  readonly unreadable?: 'corrupt' | 'newer';
  /** For an unreadable record: the last version that this replica could read. */
  readonly lastReadable?: RecordItem;
  readonly ttl?: { lastSeen: number; milliseconds: number };
}

export type RecordItem = Item<Note>;
export type RecordView = View<Note>;

export const ORDINARY: Note = {};
export const CORRUPT: Note = { unreadable: 'corrupt' };
const NEWER: Note = { unreadable: 'newer' };

/** How one kind's records are kept. */
export interface RecordFormat<R extends StoredRecord = StoredRecord> extends Layout {
  /** What its keys start with. */
  root: string;
  /** The properties that it adds to a record. */
  properties?: z.ZodRawShape;
  /**
   * The version under which an object is stored, where that is not always 1. An object gets a later one
   * if it has a field that earlier releases would ignore to their harm.
   */
  versionOf?(object: R['object']): number;
  note?(record: R): Note;
}

/** For names from a URL. Any other was never stored, and a slash in it must not reach a key. */
export function canBeStored(namespace: string | undefined, name: string): boolean {
  return !nameProblem(name) && (namespace === undefined || !namespaceProblem(namespace));
}

/** Callers have checked that neither name holds a slash. */
export function keyOf(
  root: string,
  universe: string,
  namespace: string | undefined,
  name: string,
): string {
  return `${root}${universe}/${toKey(namespace === undefined ? name : `${namespace}/${name}`)}`;
}

export function locate(
  root: string,
  key: string,
): { universe: string; namespace: string | undefined; name: string } {
  const [universe = '', ...rest] = Buffer.from(key.slice(root.length), 'latin1')
    .toString()
    .split('/');
  return { universe, name: rest.pop() ?? '', namespace: rest.pop() };
}

/** Checks a record once, on its way into the cache, so that later readers can simply parse it. */
export function inspector(format: RecordFormat, objectSchema: z.ZodObject): (entry: Entry) => Note {
  const { root } = format;
  const schema = z.compile(
    z.object({
      version: z.int().min(FORMAT_VERSION),
      object: objectSchema.required(),
      baseBytes: z.number().optional(),
      ...format.properties,
    }),
  );
  return ({ key, value }) => {
    const parsed = tryParseJson(value);
    if (!z.validate(schema, parsed)) {
      const newer =
        isObject(parsed) && typeof parsed.version === 'number' && parsed.version > FORMAT_VERSION;
      return newer ? NEWER : CORRUPT;
    }
    const record = parsed as unknown as StoredRecord;
    if (record.version > (format.versionOf?.(record.object) ?? FORMAT_VERSION)) return NEWER;
    const { namespace, name } = record.object.metadata;
    const universe = key.slice(root.length, key.indexOf('/', root.length));
    if (key !== keyOf(root, universe, namespace, name)) return CORRUPT;
    return format.note?.(record) ?? ORDINARY;
  };
}

export function lastReadable(item: RecordItem | undefined): RecordItem | undefined {
  return item?.note.unreadable ? item.note.lastReadable : item;
}

export function recordOf<R extends StoredRecord = StoredRecord>(
  item: RecordItem | undefined,
): R | undefined {
  return item && !item.note.unreadable ? (JSON.parse(item.value) as R) : undefined;
}

export function atRevision<Spec>(
  object: Resource<Spec>,
  revision: number | undefined,
): Resource<Spec> {
  const { apiVersion, kind, metadata, spec } = object;
  return {
    apiVersion,
    kind,
    metadata: withProperties(metadata, { resourceVersion: revision?.toString() }),
    spec,
  };
}

/** The object as clients see it. An unreadable record is as good as absent. */
export function objectOf(item: RecordItem | undefined): Resource | undefined {
  const record = recordOf(item);
  return record && atRevision(record.object, item?.revision);
}
