// Stored entries as a comparison of two copies needs them: parsed, and with the keys that they publish.
import { isObject, tryParseJson, type PolicySpec } from '#api';
import { DAMAGED_VALUE, type Entry } from '#store';
import { finish } from '../fairness/steps.js';
import { KINDS } from '../kinds/table.js';
import { endpointKeysOf, publishedKey } from '../publishing/endpoint-keys.js';
import { publicationOf } from '../publishing/publication.js';
import type { EndpointRecord } from '../records/endpoint-format.js';
import type { PolicyRecord } from '../records/policy-format.js';
import { inspector, type StoredRecord } from '../records/stored-format.js';
import { Rules } from '../revocation/rules.js';
import { BLOCKS_ROOT } from './blocks.js';

export type Parsed = Entry &
  (
    | { type: 'endpoint'; record: EndpointRecord }
    | { type: 'policy'; record: PolicyRecord }
    // `other` is whatever else belongs to a universe. It changes no published key.
    | { type: 'block' | 'corrupt' | 'newer' | 'other'; record?: undefined }
  );

const READERS = (
  [
    ['endpoint', KINDS.endpoints],
    ['policy', KINDS.policies],
  ] as const
).map(([type, { format, schema }]) => ({
  type,
  root: format.root,
  inspect: inspector(format, schema.zod),
}));

export function parse({ key, value, revision }: Entry): Parsed {
  if (value === DAMAGED_VALUE) return { key, value, revision, type: 'corrupt' };
  const reader = READERS.find(({ root }) => key.startsWith(root));
  if (!reader)
    return { key, value, revision, type: key.startsWith(BLOCKS_ROOT) ? 'block' : 'other' };
  const { unreadable } = reader.inspect({ key, value, revision });
  if (unreadable) return { key, value, revision, type: unreadable };
  return {
    key,
    value,
    revision,
    type: reader.type,
    record: JSON.parse(value) as unknown,
  } as Parsed;
}

export const isSameObject = (a: StoredRecord | undefined, b: StoredRecord | undefined): boolean =>
  a !== undefined && a.object.metadata.uid === b?.object.metadata.uid;

export const generationOf = (record: StoredRecord | undefined): number =>
  record?.object.metadata.generation ?? 0;

/** Whether `after` is not what updates could have made of `before`: it is gone, another object, or older. */
export function isDropped(before: Entry, after: Entry | undefined): boolean {
  if (!after) return true;
  if (after.value === before.value) return false;
  const [was, is] = [parse(before).record, parse(after).record];
  return !!was && !!is && (!isSameObject(was, is) || generationOf(is) < generationOf(was));
}

/** The time of an entry's last write, rounded down to the second. Infinity if it does not say. */
export function writtenAt({ type, record, value }: Parsed): number {
  const block = type === 'block' ? tryParseJson(value) : undefined;
  const { creationTimestamp, managedFields = [] } = record?.object.metadata ?? {};
  const times = [
    isObject(block) ? block.since : undefined,
    type === 'endpoint' ? record.object.spec.lastSeen : undefined,
    creationTimestamp,
    ...managedFields.map(({ time }) => time),
  ].flatMap((time) => (typeof time === 'string' ? Date.parse(time) || [] : []));
  return times.length > 0 ? Math.max(...times) : Infinity;
}

export function policyIn(entries: Iterable<Parsed>): PolicySpec | undefined {
  for (const entry of entries) if (entry.type === 'policy') return entry.record.object.spec;
  return undefined;
}

export interface Retirement {
  now: number;
  retiredKeyGrace: number;
}

/**
 * The JWKS that a universe would have, blocked or not: each key's `kid`, by the key's JSON.
 * @param entries In the order in which they were written, which decides whose key has a shared `kid`.
 */
export function publishedKeys(
  universe: string,
  entries: Parsed[],
  { now, retiredKeyGrace }: Retirement,
): Map<string, string> {
  const records = new Map<string, EndpointRecord>();
  for (const entry of entries) if (entry.type === 'endpoint') records.set(entry.key, entry.record);
  if (records.size === 0) return new Map();
  const endpoints = [...records].map(([key, record], index) =>
    endpointKeysOf(key, index + 1, record),
  );
  const rules = new Rules(universe, policyIn(entries));
  const { choices } = finish(
    publicationOf({ universe, items: new Map(), endpoints, rules }, now, retiredKeyGrace),
  );
  return new Map(
    choices.map(({ endpoint, candidate }) => [
      JSON.stringify(publishedKey(records.get(endpoint.key) as EndpointRecord, candidate)),
      candidate.kid,
    ]),
  );
}

/** The order in which entries were written. */
export function byWriteOrder(a: Omit<Entry, 'value'>, b: Omit<Entry, 'value'>): number {
  return a.revision - b.revision || (a.key < b.key ? -1 : 1);
}
