// What the record of an endpoint holds beside the object.
import { z } from 'zod';
import type { EndpointSpec, Jwk, PublishedJwk } from '#api';
import { CORRUPT, ORDINARY, type RecordFormat, type StoredRecord } from './stored-format.js';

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

export interface EndpointRecord extends StoredRecord<EndpointSpec> {
  keys: KeyFacts[];
  /** Present when kOps applied the keys: the times at which it did, oldest first. */
  registrations?: number[];
}

export const ENDPOINT_FORMAT: RecordFormat<EndpointRecord> = {
  root: 'v1/',
  // A record ends with its keys, which a cluster's members have in common.
  tailMarker: '"oidc":',
  members: {
    keys: z.array(
      z.object({
        since: z.number(),
        unusable: z.string().optional(),
        set: z.record(z.string(), z.string()).optional(),
        derivedKid: z.string().optional(),
      }),
    ),
    registrations: z.array(z.number()).min(1).optional(),
  },
  note(record) {
    const { ttlSeconds, lastSeen = '' } = record.object.spec;
    if (record.keys.length !== keysOf(record).length) return CORRUPT;
    if (ttlSeconds === undefined) return ORDINARY;
    return { ttl: { lastSeen: Date.parse(lastSeen), milliseconds: ttlSeconds * 1000 } };
  },
};

export function keysOf(record: EndpointRecord | undefined): Jwk[] {
  return record?.object.spec.oidc?.keys ?? [];
}

/** The ID under which each key is published. Empty for an unusable key that has none. */
export function kidsOf(record: EndpointRecord | undefined): string[] {
  return keysOf(record).map(({ kid }, index) => record?.keys[index]?.set?.kid ?? kid ?? '');
}
