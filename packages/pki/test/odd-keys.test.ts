// Node aborts on some keys that OpenSSL reads, and a stranger can put any key into a chain. If this
// test meets one, its process dies.
import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { publicKeyOf, readKeyFile, verifyChain } from '#pki';
import { der, newCa, oid, sequence } from '../../../e2e/support/certificates.js';
import { descendants, encode, parse } from './der-tree.js';

const KEYS = [
  ['rsa', { modulusLength: 1024 }],
  ['rsa-pss', { modulusLength: 1024, hashAlgorithm: 'sha256', saltLength: 20 }],
  ['dsa', { modulusLength: 1024, divisorLength: 160 }],
  ['ed25519'],
  ['x25519'],
  ['ec', { namedCurve: 'P-256' }],
  ['ec', { namedCurve: 'secp256k1' }],
  ['ec', { namedCurve: 'P-256', paramEncoding: 'explicit' }],
].map((kind) => generateKeyPairSync(...kind).publicKey.export({ type: 'spki', format: 'der' }));

const SPOILERS = [
  ...[0, 1, 2].map((at) => (node) => node.children?.splice(at, 1)),
  ...[[], [0], [0, 0], [0, 2, 1, 0], [0, 2, 1, 255], [255]].map(
    (bytes) => (node) => (node.body &&= Buffer.from(bytes)),
  ),
  (node) => (node.body &&= Buffer.alloc(node.body.length)),
];

test('no spoilt key in a chain aborts the process, or proves anything', () => {
  const [ca, faults] = [newCa(), new Set()];
  for (const spki of KEYS)
    for (const at of descendants(parse(spki)[0]).keys())
      for (const spoil of SPOILERS) {
        const [[certificate], [key]] = [parse(ca.der), parse(spki)];
        spoil(descendants(key)[at]);
        certificate.children[0].children[6] = key;
        const { fault, verdicts } = verifyChain([encode(certificate)], DEFAULT_LIMITS, Date.now());
        expect(verdicts.has(ca.id)).toBe(false);
        faults.add(fault?.code);
      }
  expect([...faults]).toEqual(expect.arrayContaining(['malformed', 'key_size', undefined]));
});

test('a key file with the point at infinity is refused with the cause', () => {
  const file = sequence(
    sequence(oid('1.2.840.10045.2.1'), oid('1.2.840.10045.3.1.7')),
    der(3, [0, 0]),
  );
  expect(() => readKeyFile(file).map(publicKeyOf)).toThrow('its public key is not a valid one');
});
