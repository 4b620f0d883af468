import { createHash, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { membershipOf, universeId, verifyChain } from '#pki';
import { rootCertificates } from 'node:tls';
import { ext, newCa, newLeaf } from '../../../e2e/support/certificates.js';

const judge = (chain, { id }) =>
  membershipOf(
    verifyChain(
      chain.map(({ der }) => der),
      DEFAULT_LIMITS,
      Date.now(),
    ),
    id,
  );

test('certificates of one name are not each tried as the issuer of each', () => {
  const cas = [...Array(7)].reduce((above) => [newCa({ issuer: above[0] }), ...above], []);
  const leaf = newLeaf(cas[0]);
  expect(judge([leaf, ...cas], cas.at(-1))).toMatchObject({ name: 'node' });
  expect(judge([leaf, ...cas.toReversed()], cas.at(-1))).toHaveProperty('code');
});

test('a chain is bounded by its bytes', () => {
  const ca = newCa({ extensions: [ext.ca(), ext.names('x'.repeat(7000))] });
  expect(judge([newLeaf(ca), ...Array(4).fill(ca)], ca)).toMatchObject({ name: 'node' });
  expect(judge([newLeaf(ca), ...Array(5).fill(ca)], ca).message).toContain('--max-chain-bytes');
});

test('a key that would be slow to check is refused before it is used', () => {
  const ca = newCa({ keys: generateKeyPairSync('ec', { namedCurve: 'sect571r1' }) });
  expect(judge([newLeaf(ca), ca], ca).message).toContain('a key of an unsupported kind');
});

test("the world's root certificates, made by many tools, have the IDs that OpenSSL gives", () => {
  for (const pem of rootCertificates) {
    const spki = new X509Certificate(pem).publicKey.export({ type: 'spki', format: 'der' });
    expect(universeId(pem)).toBe(createHash('sha256').update(spki).digest('hex'));
  }
});

test('of two paths through a cross-signed CA, the same one is judged in any order', () => {
  const root = newCa();
  const middles = ['one', 'two'].map((cn) => newCa({ cn, issuer: root }));
  const first = newCa({ cn: 'crossed', issuer: middles[0] });
  const crossed = [first, newCa({ cn: 'crossed', issuer: middles[1], keys: first.keys })];
  const leaf = newLeaf(first);
  const { path } = judge([leaf, ...crossed, ...middles, root], root);
  expect(path).toHaveLength(4);
  expect(judge([leaf, ...crossed.toReversed(), ...middles, root], root).path).toEqual(path);
});
