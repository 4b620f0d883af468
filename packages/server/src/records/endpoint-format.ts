// What the record of an endpoint holds beside the object.
import { z } from 'zod';
import { API_VERSION, KIND, type EndpointSpec, type Jwk, type PublishedJwk } from '#api';
import { CORRUPT, ORDINARY, type RecordFormat, type StoredRecord } from './stored-format.js';

/** A client, as a policy needs to know it. Version 0.1.0 stored none, which counts as the object's name alone. */
export interface Sponsor {
  name: string;
  groups?: string[];
  /** Key hashes: of its certificate, and of the CAs above that in order. Absent: the founding CA. */
  leaf?: string;
  cas?: string[];
}

/** What was decided about one of `spec.oidc.keys` when it was written. */
export interface KeyFacts {
  /** When this object first held the key, in milliseconds. */
  since: number;
  unusable?: string;
  /** Members that are published otherwise than they were sent. */
  set?: PublishedJwk;
  /** kube-apiserver's ID for the key, where that is not its `kid`. */
  derivedKid?: string;
  /**
   * Who sent it. This is in each key, and not in a table of the record, because version 0.1.0 keeps a
   * key's facts when it rewrites an object, and drops the rest.
   */
  sponsor?: Sponsor;
  /** Who sent the material, if `sponsor` only changed other members of the key. */
  origin?: Sponsor;
  /** The field manager whose apply last sponsored it. */
  appliedBy?: string;
}

export interface EndpointRecord extends StoredRecord<EndpointSpec> {
  keys: KeyFacts[];
  /** Who wrote the object last, where that is not the sponsor of its first key. */
  writer?: Sponsor;
  /** Present when kOps applied the keys: the times at which it did, oldest first. */
  registrations?: number[];
}

const sponsor = z
  .object({
    name: z.string(),
    groups: z.array(z.string()).optional(),
    leaf: z.string().optional(),
    cas: z.array(z.string()).optional(),
  })
  .optional();

const SAMPLE_KEY = { kty: 'RSA', use: 'sig', alg: 'RS256', kid: '', n: '', e: 'AQAB' };

export const ENDPOINT_FORMAT: RecordFormat<EndpointRecord> = {
  root: 'v1/',
  // A record ends with its keys, which a cluster's members have in common.
  tailMarker: '"oidc":',
  tailModel: JSON.stringify({
    object: {
      spec: { oidc: { keys: [SAMPLE_KEY, SAMPLE_KEY] } },
      apiVersion: API_VERSION,
      kind: KIND,
    },
  }),
  properties: {
    keys: z.array(
      z.object({
        since: z.number(),
        unusable: z.string().optional(),
        set: z.record(z.string(), z.string()).optional(),
        derivedKid: z.string().optional(),
        sponsor,
        origin: sponsor,
        appliedBy: z.string().optional(),
      }),
    ),
    writer: sponsor,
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

/** kube-apiserver's ID for a key, which follows from its material. Empty if it is unusable. */
export function derivedKidOf(
  key: Jwk | undefined,
  { unusable, derivedKid, set }: KeyFacts,
): string {
  return unusable ? '' : (derivedKid ?? set?.kid ?? key?.kid ?? '');
}

export function sponsorsOf(record: EndpointRecord, index: number): [Sponsor, ...Sponsor[]] {
  const { sponsor = { name: record.object.metadata.name }, origin } = record.keys[index] ?? {};
  return origin ? [sponsor, origin] : [sponsor];
}
