import { expect, test } from 'vitest';
import { checkKey, parseBytes, parseDuration } from '#api';
import { newKeys } from '../../../e2e/support/certificates.js';
import { signingKey } from '../../../e2e/support/universe.js';

const [rsa, ec] = [signingKey('rsa'), signingKey()];

test.each([
  ['rsa', 'RS256'],
  ['ec', 'ES256'],
  ['p384', 'ES384'],
  ['ed25519', 'EdDSA'],
])('a bare %s key gets %s, sig and the derived kid', async (type, alg) => {
  const { jwk, kid } = signingKey(type);
  expect(await checkKey(jwk)).toEqual({
    usable: true,
    derivedKid: kid,
    jwk: { ...jwk, use: 'sig', alg, kid },
  });
});

test.each([
  ['no kty', { n: 'old' }],
  ['not RSA, EC or OKP', { kty: 'constructor' }],
  ['no e', { ...rsa.jwk, e: undefined }],
  ['not base64url', { ...rsa.jwk, n: `${rsa.jwk.n}!` }],
  ['1024 bits', newKeys('rsa', 1024).publicKey.export({ format: 'jwk' })],
  ['exponent', { ...rsa.jwk, e: 'AQ' }],
  ['does not suit', { ...rsa.jwk, alg: 'HS256' }],
  ['does not suit', { ...ec.jwk, alg: 'ES384' }],
  ['not "sig"', { ...rsa.jwk, use: 'enc' }],
  ['not supported', { ...ec.jwk, crv: 'secp256k1' }],
  ['do not make a valid EC key', { ...ec.jwk, y: ec.jwk.x }],
])('a key is unusable: %s', async (reason, key) => {
  expect(await checkKey(key)).toEqual({ usable: false, reason: expect.stringContaining(reason) });
});

test('durations and sizes', () => {
  expect(['0', '250ms', '30s', '1h30m', '1.5h', '2d'].map(parseDuration)).toEqual([
    0, 250, 30_000, 5_400_000, 5_400_000, 172_800_000,
  ]);
  expect(['10', '256KiB', '32Mi'].map(parseBytes)).toEqual([10, 262_144, 33_554_432]);
  for (const text of ['', '5', '-1s', '1 s', '1w'])
    expect(() => parseDuration(text)).toThrow('such as 30s');
  for (const text of ['', '1MB', '1.5KiB']) expect(() => parseBytes(text)).toThrow('such as 4096');
});
