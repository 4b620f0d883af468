// What the record of an endpoint holds beside the object.
import { z } from 'zod';
import {
  API_VERSION,
  KIND,
  publishedParameters,
  type EndpointSpec,
  type Jwk,
  type PublishedJwk,
} from '#api';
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
  /** When this object first held the key under this `kid`, in milliseconds. A full JWKS keeps the earliest. */
  since: number;
  /** Why verifiers cannot use the key. */
  unusable?: string;
  /** Parameters that are published otherwise than they were sent. An empty string removes one. */
  set?: PublishedJwk;
  /** kube-apiserver's ID for the key, where that is not its `kid`. */
  derivedKid?: string;
  /**
   * The client that vouches for the key. It is stored with each key, and not once for the record,
   * because version 0.1.0 keeps each key's facts when it rewrites an object but drops all else.
   */
  sponsor?: Sponsor;
  /** The client that sent the key's material, if `sponsor` only changed its other parameters. */
  origin?: Sponsor;
}

/** What one client has written that is still in an object. */
export interface Contribution {
  author: Sponsor;
  /** The fields whose values it set, apart from the keys, which have sponsors. */
  fields: string[];
  /** The entries of `managedFields` that it made or extended, each as its operation and manager. */
  managers: string[];
}

export interface EndpointRecord extends StoredRecord<EndpointSpec> {
  /** One for each of `spec.oidc.keys`. */
  keys: KeyFacts[];
  /** Who wrote the object last, where that is not the sponsor of its first key. */
  writer?: Sponsor;
  /** What earlier writers left in the object. All the rest is the last writer's. */
  contributions?: Contribution[];
  /** Present when kOps applied the keys: up to eight times at which it did, oldest first. */
  registrations?: number[];
}

const client = z.object({
  name: z.string(),
  groups: z.array(z.string()).optional(),
  leaf: z.string().optional(),
  cas: z.array(z.string()).optional(),
});
const sponsor = client.optional();

const SAMPLE_KEY = { kty: 'RSA', use: 'sig', alg: 'RS256', kid: '', n: '', e: 'AQAB' };

export const ENDPOINT_FORMAT: RecordFormat<EndpointRecord> = {
  root: 'v1/',
  // A record ends with its keys, which a cluster's members have in common. The order has no other meaning.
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
      }),
    ),
    writer: sponsor,
    contributions: z
      .array(
        z.object({ author: client, fields: z.array(z.string()), managers: z.array(z.string()) }),
      )
      .optional(),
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

export function writerOf(record: EndpointRecord): Sponsor {
  return record.writer ?? sponsorsOf(record, 0)[0];
}

/** A stored key as the JWKS would show it. */
export function publishedForm(key: Jwk | undefined, facts: KeyFacts | undefined): PublishedJwk {
  return publishedParameters({ ...key, ...facts?.set });
}
