// The entries that one endpoint wants in its universe's JWKS.
import {
  jsonEqual,
  oversizedParameters,
  publishedParameters,
  secretIn,
  type Jwk,
  type PublishedJwk,
} from '#api';
import {
  keysOf,
  kidsOf,
  derivedKidOf,
  sponsorsOf,
  writerOf,
  type EndpointRecord,
  type Sponsor,
} from '../records/endpoint-format.js';

/** One entry that a record wants published. */
export interface CandidateKey {
  kid: string;
  /** kube-apiserver's ID for the key, which follows from its material. Empty if it is unusable. */
  derivedKid: string;
  alg: string | undefined;
  sponsors: Sponsor[];
  since: number;
  /** The key's index in the record. */
  index: number;
  usable: boolean;
}

/** What selection needs of a record. It leaves out the key material, so it is cheap to keep. */
export interface EndpointKeys {
  key: string;
  revision: number;
  namespace: string;
  writer: Sponsor;
  hasOidc: boolean;
  registrations: number[] | undefined;
  candidates: CandidateKey[];
}

/** Version 0.1.0 stored keys that a write is now refused for: oversized ones, and private ones. */
function isUnfit(key: Jwk = {}, usable: boolean): boolean {
  if (!usable)
    return oversizedParameters(key).length > 0 || Object.values(key).map(String).some(secretIn);
  // A private key passes for a modulus, and has DER's first byte where a modulus has its top bit set.
  return key.n?.trimStart().startsWith('M') === true && secretIn(key.n) !== undefined;
}

export function endpointKeysOf(
  key: string,
  revision: number,
  record: EndpointRecord,
): EndpointKeys {
  const { object, registrations } = record;
  const writer = writerOf(record);
  const kids = kidsOf(record);
  const candidates = record.keys.flatMap((facts, index) => {
    const { since, unusable } = facts;
    if (isUnfit(keysOf(record)[index], !unusable)) return [];
    // kOps names a key by a certificate serial, while its tokens carry the derived ID.
    const names =
      registrations && facts.derivedKid ? [kids[index], facts.derivedKid] : [kids[index]];
    const derivedKid = derivedKidOf(keysOf(record)[index], facts);
    const alg = facts.set?.alg ?? keysOf(record)[index]?.alg;
    // Most keys were sent by the last writer, of whom one copy will do.
    const sponsors = sponsorsOf(record, index).map((each) =>
      jsonEqual(each, writer) ? writer : each,
    );
    return names.flatMap((kid) =>
      kid ? [{ kid, derivedKid, alg, sponsors, since, index, usable: !unusable }] : [],
    );
  });
  const { namespace = '' } = object.metadata;
  return {
    key,
    revision,
    namespace,
    writer,
    hasOidc: object.spec.oidc !== undefined,
    registrations,
    candidates,
  };
}

export function publishedKey(record: EndpointRecord, { kid, index }: CandidateKey): PublishedJwk {
  return publishedParameters({ ...keysOf(record)[index], ...record.keys[index]?.set, kid });
}
