// The costliest requests that we know of, at and beyond each default limit.
import { createPublicKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import { DEFAULT_LIMITS as limits } from '#api';
import { ext, newCa, newLeaf, type Cert, type CertSettings } from '../e2e/support/certificates.js';
import { TYPE } from '../e2e/support/universe.js';
import { randomIds, twoKeys } from './data.js';

export interface Body {
  text: string;
  type?: string;
}

const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));
const object = (spec: object, metadata: object = {}): Body => ({
  text: JSON.stringify({ ...TYPE, metadata, spec }),
});
const yaml = (rest: string): Body => ({
  text: `apiVersion: ${TYPE.apiVersion}\nkind: ${TYPE.kind}\n${rest}`,
});
const jsonPatch = (operations: object[]): Body => ({
  text: JSON.stringify(operations),
  type: 'application/json-patch+json',
});
const map = (count: number, value: unknown): object =>
  Object.fromEntries(times(count, (index) => [`k${index}`, value]));
const { maxEntries, maxValues, maxAddresses, maxOwnerReferences, maxKeys } = limits;

export const REFUSED_BODIES: Record<string, Body> = {
  '87,000 empty owner references': object({}, { ownerReferences: times(87_000, () => ({})) }),
  '130,000 numbers as addresses': object({ addresses: times(130_000, () => 1) }),
  'empty owner references up to the limit': object(
    {},
    { ownerReferences: times(maxOwnerReferences, () => ({})) },
  ),
  'unknown fields up to the limit': object({ ttlSeconds: 0, ...map(maxValues - 20, 1) }),
  'text that is nearly base64': object({ ttlSeconds: 0, addresses: ['A '.repeat(130_000)] }),
  'many short texts': object({ ttlSeconds: 0, x: times(maxValues - 20, () => 'A '.repeat(40)) }),
  'JSON inside a text': object({
    ttlSeconds: 0,
    addresses: [JSON.stringify(times(2500, () => 'A '.repeat(48)))],
  }),
  'escapes in JSON': { text: `{ "a": "${'\\n'.repeat(130_000)}", "a": 1 }` },
  'a YAML list of 16,000': yaml(`x:\n${'- a\n'.repeat(16_000)}`),
  'a YAML map up to the limit': yaml(times(maxValues - 20, (index) => `k${index}: a\n`).join('')),
  'a long YAML text': yaml(`spec: ${'a '.repeat(32_000)}`),
};

/** These are stored. Each is sent again and again, as a heartbeat. */
export const ACCEPTED_BODIES: Record<string, Body> = {
  'labels, annotations and addresses up to the limits': object(
    { addresses: times(maxAddresses, String) },
    { labels: map(maxEntries, 'v'), annotations: map(maxEntries, 'v') },
  ),
  'an object of the largest size': object({ addresses: ['A '.repeat(64_000)] }),
  'keys up to the limit': object({ oidc: { keys: times(maxKeys / 2, twoKeys).flat() } }),
  'a JSON Patch up to the limit': jsonPatch(
    times(500, () => ({ op: 'copy', from: '/kind', path: '/kind' })),
  ),
};

export const newKeysBody = (): Body =>
  object({ oidc: { keys: times(maxKeys / 2, twoKeys).flat() } });

export function largestPolicy(): Body {
  const revoked = randomIds(limits.maxRevocations).map((key) => ({ key }));
  return { text: JSON.stringify({ ...TYPE, kind: 'UniversePolicy', spec: { revoked } }) };
}

function chainOf(length: number, settings: (depth: number) => CertSettings): Cert[] {
  const chain: Cert[] = [];
  for (let depth = length - 1; depth > 0; depth--)
    chain.unshift(newCa({ issuer: chain[0], ...settings(depth) }));
  return [newLeaf(chain[0] as Cert, settings(0)), ...chain];
}

const withNames =
  (count: number) =>
  (depth: number): CertSettings => ({
    cn: `c${depth}`,
    extensions: [ext.ca(), ext.names(...times(count, () => 'a'))],
  });

/** No signature verifies under it, which costs as much as one that does. */
function hugeRsaKey(): CertSettings['keys'] {
  const n = Buffer.concat([
    Buffer.from([255]),
    randomBytes(limits.maxRsaBits / 8 - 2),
    Buffer.from([1]),
  ]);
  const publicKey = createPublicKey({
    key: { kty: 'RSA', n: n.toString('base64url'), e: '_____w' },
    format: 'jwk',
  });
  return { publicKey, privateKey: generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey };
}

export const ordinaryChain = (): Cert[] => chainOf(2, (depth) => ({ cn: `c${depth}` }));

export const CHAINS: Record<string, () => Cert[]> = {
  '8 certificates with 4,000 names each': () => chainOf(8, withNames(4000)),
  '8 certificates with names up to the limit': () => chainOf(8, withNames(390)),
  '8 certificates with long subjects': () =>
    chainOf(8, (depth) => ({ cn: `c${depth}`, groups: times(18, String) })),
  '8 P-384 certificates of one name': () => {
    const [leaf, ...issuers] = chainOf(8, () => ({ cn: 'same', keys: 'p384' }));
    return [leaf as Cert, ...issuers.reverse()];
  },
  '7 issuers with the largest RSA keys': () =>
    chainOf(8, (depth) => ({ cn: 'same', keys: depth ? hugeRsaKey() : 'ec' })),
};

/** As many as fit the 100 KiB that OpenSSL reads in a handshake, before any code of ours runs. */
export const fullHandshake = (): Cert[] => chainOf(300, (depth) => ({ cn: `c${depth}` }));
