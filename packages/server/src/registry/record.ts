// The stored format. docs/architecture.md describes it, and released versions must stay readable.
import { z } from 'zod';
import {
  endpointSchema,
  isObject,
  tryParseJson,
  type DiscoveryEndpoint,
  type PublishedJwk,
} from '#api';
import { toKey, type Entry, type Item, type View } from '#store';

export const ROOT = 'v1/';
export const FORMAT_VERSION = 1;

/** A record ends with what a cluster's members have in common, so the cache can keep one copy. */
export const TAIL_MARKER = '"oidc":';

/** What was decided about one of `spec.oidc.keys` when it was written. */
export interface KeyFacts {
  /** When this object first held the key, in milliseconds. */
  since: number;
  unusable?: string;
  /** Members that are published otherwise than they were sent. */
  set?: PublishedJwk;
  /** kube-apiserver's ID for the key, where that is not its `kid`. */
  derivedKid?: string;
}

export interface EndpointRecord {
  version: typeof FORMAT_VERSION;
  /** Without its resource version, which is the entry's revision. */
  object: DiscoveryEndpoint;
  keys: KeyFacts[];
  /** Present when kOps applied the keys: the times at which it did, oldest first. */
  registrations?: number[];
  /** Present when the object has grown in a full service: its size before that. */
  baseBytes?: number;
}

const recordSchema = z.compile(
  z.object({
    version: z.literal(FORMAT_VERSION),
    object: endpointSchema.required(),
    keys: z.array(
      z.object({
        since: z.number(),
        unusable: z.string().optional(),
        set: z.record(z.string(), z.string()).optional(),
        derivedKid: z.string().optional(),
      }),
    ),
    registrations: z.array(z.number()).min(1).optional(),
    baseBytes: z.number().optional(),
  }),
);

/** All that the cache keeps beside a record's text. */
export interface Note {
  readonly unreadable?: 'corrupt' | 'newer';
  readonly ttl?: { lastSeen: number; milliseconds: number };
}

export type RecordItem = Item<Note>;
export type RecordView = View<Note>;

const ORDINARY: Note = {};

/** Callers have checked that neither name holds a slash. */
export function keyOf(universe: string, namespace: string, name: string): string {
  return `${ROOT}${universe}/${toKey(`${namespace}/${name}`)}`;
}

export function locate(key: string): { universe: string; namespace: string; name: string } {
  const [universe = '', namespace = '', name = ''] = Buffer.from(key.slice(ROOT.length), 'latin1')
    .toString()
    .split('/');
  return { universe, namespace, name };
}

/** Checks a record once, on its way into the cache, so that later readers can simply parse it. */
export function inspectRecord({ key, value }: Entry): Note {
  const parsed = tryParseJson(value);
  if (!z.validate(recordSchema, parsed)) {
    const newer =
      isObject(parsed) && typeof parsed.version === 'number' && parsed.version > FORMAT_VERSION;
    return { unreadable: newer ? 'newer' : 'corrupt' };
  }
  const { object, keys } = parsed as EndpointRecord;
  const { metadata, spec } = object;
  const universe = key.slice(ROOT.length, key.indexOf('/', ROOT.length));
  const inPlace = key === keyOf(universe, metadata.namespace, metadata.name);
  if (!inPlace || keys.length !== (spec.oidc?.keys?.length ?? 0)) return { unreadable: 'corrupt' };
  if (spec.ttlSeconds === undefined) return ORDINARY;
  return {
    ttl: { lastSeen: Date.parse(spec.lastSeen ?? ''), milliseconds: spec.ttlSeconds * 1000 },
  };
}

export function recordOf(item: RecordItem | undefined): EndpointRecord | undefined {
  return item && !item.note.unreadable ? (JSON.parse(item.value) as EndpointRecord) : undefined;
}

export function atRevision(
  object: DiscoveryEndpoint,
  revision: number | undefined,
): DiscoveryEndpoint {
  const { apiVersion, kind, metadata, spec } = object;
  return {
    apiVersion,
    kind,
    metadata: { ...metadata, resourceVersion: revision?.toString() },
    spec,
  };
}

/** The object as clients see it. An unreadable record is as good as absent. */
export function objectOf(item: RecordItem | undefined): DiscoveryEndpoint | undefined {
  const record = recordOf(item);
  return record && atRevision(record.object, item?.revision);
}
