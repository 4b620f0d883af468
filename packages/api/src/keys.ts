import { hash, KeyObject, type webcrypto } from 'node:crypto';
import { importJWK } from 'jose';
import { own } from './json.js';
import type { Jwk } from './endpoint.js';
import { quote } from './text.js';

/** The only parameters of a JWK that are ever published, in the order in which they are written. */
export const PUBLISHED_PARAMETERS = [
  'kty',
  'use',
  'alg',
  'kid',
  'n',
  'e',
  'crv',
  'x',
  'y',
] as const;

export type PublishedJwk = Pick<Jwk, (typeof PUBLISHED_PARAMETERS)[number]>;

/**
 * The most bytes that each parameter may take in JSON, which bounds a JWKS. `n` has room for 16,384
 * bits, padded and wrapped.
 */
const PARAMETER_BYTES: Record<keyof PublishedJwk, number> = {
  kty: 32,
  use: 32,
  alg: 32,
  kid: 256,
  n: 3000,
  e: 32,
  crv: 32,
  x: 128,
  y: 128,
};

export function oversizedParameters(key: Jwk): [parameter: string, limit: number][] {
  return PUBLISHED_PARAMETERS.filter((parameter) => {
    const [value = '', limit] = [key[parameter], PARAMETER_BYTES[parameter]];
    // No character takes more than six bytes.
    if (value.length * 6 <= limit) return false;
    return value.length > limit || Buffer.byteLength(JSON.stringify(value)) - 2 > limit;
  }).map((parameter) => [parameter, PARAMETER_BYTES[parameter]]);
}

export type KeyVerdict =
  | { usable: true; jwk: PublishedJwk & { kid: string; alg: string }; derivedKid: string }
  | { usable: false; reason: string };

/** The algorithms that each kind of key can serve. The first is its default. */
const ALGORITHMS: Record<string, [string, ...string[]]> = {
  RSA: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  'EC P-256': ['ES256'],
  'EC P-384': ['ES384'],
  'EC P-521': ['ES512'],
  'OKP Ed25519': ['EdDSA', 'Ed25519'],
};

const MATERIAL: Record<string, ('n' | 'e' | 'x' | 'y')[]> = {
  RSA: ['n', 'e'],
  EC: ['x', 'y'],
  OKP: ['x'],
};

/** The `kid` that kube-apiserver puts in the tokens that it signs with this key. */
export function deriveKid(publicKey: KeyObject): string {
  return hash('sha256', publicKey.export({ type: 'spki', format: 'der' }), 'base64url');
}

export function publishedParameters(key: Jwk): PublishedJwk {
  const published: PublishedJwk = {};
  for (const parameter of PUBLISHED_PARAMETERS)
    if (key[parameter]) published[parameter] = key[parameter];
  return published;
}

function rsaProblem(key: KeyObject): string | undefined {
  const { modulusLength = 0, publicExponent = 0n } = key.asymmetricKeyDetails ?? {};
  const bits = Math.ceil(modulusLength / 8) * 8;
  if (bits < 2048 || bits > 16384) {
    return `its modulus has ${modulusLength} bits, and verifiers take 2048 to 16384`;
  }
  if (publicExponent < 3n || publicExponent >= 2n ** 31n || publicExponent % 2n === 0n) {
    return 'its exponent must be odd, at least 3 and below 2^31';
  }
  return undefined;
}

/** Decides whether verifiers can use a public key, and gives its canonical form if so. */
export async function checkKey(key: Jwk): Promise<KeyVerdict> {
  const unusable = (reason: string): KeyVerdict => ({ usable: false, reason });
  const { kty = '', crv = '' } = key;
  const parameters = own(MATERIAL, kty);
  if (!parameters)
    return unusable(kty ? `kty ${quote(kty)} is not RSA, EC or OKP` : 'it has no kty');
  const algorithms = own(ALGORITHMS, kty === 'RSA' ? kty : `${kty} ${crv}`);
  if (!algorithms) return unusable(`crv ${quote(crv)} is not supported for an ${kty} key`);
  const alg = key.alg || algorithms[0];
  if (!algorithms.includes(alg)) return unusable(`alg ${quote(alg)} does not suit this ${kty} key`);
  if (key.use && key.use !== 'sig') return unusable(`its use is ${quote(key.use)}, not "sig"`);

  const material: PublishedJwk = kty === 'RSA' ? { kty } : { kty, crv };
  for (const parameter of parameters) {
    const encoded = key[parameter]?.replace(/\s/g, '');
    if (!encoded) return unusable(`it has no ${parameter}`);
    // Tools also write padded and standard base64, which Go verifiers refuse.
    if (!/^[\w+/-]+={0,2}$/.test(encoded)) return unusable(`its ${parameter} is not base64url`);
    if (parameter === 'e' && encoded.length > 12) return unusable('its exponent is too large');
    material[parameter] = Buffer.from(encoded, 'base64').toString('base64url');
  }

  let publicKey: KeyObject;
  try {
    publicKey = KeyObject.from((await importJWK(material, alg)) as webcrypto.CryptoKey);
  } catch {
    return unusable(`its ${parameters.join(' and ')} do not make a valid ${kty} key`);
  }
  const problem = kty === 'RSA' ? rsaProblem(publicKey) : undefined;
  if (problem) return unusable(problem);

  const derivedKid = deriveKid(publicKey);
  const canonical = publishedParameters({
    ...(publicKey.export({ format: 'jwk' }) as Jwk),
    use: 'sig',
  });
  return { usable: true, jwk: { ...canonical, alg, kid: key.kid || derivedKid }, derivedKid };
}
