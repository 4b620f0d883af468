// Private keys in text: as PEM, as a JWK, or in base64 at any offset and however it is wrapped.
import { isUniverseId } from './names.js';

/** The shortest private key, Ed25519 in PKCS#8, has 64 characters, and its opening has 20. */
const SHORTEST = 20;

const PEM = /PRIVATE KEY(?: BLOCK)?-----|-----BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY/;
/** Matches a JWK's secret parameter in JSON, in JSON inside a string, or in YAML. */
const JWK_SECRET = /\b(?:d|dp|dq|qi|k|priv)\\?["']?\s{0,4}:\s{0,4}\\?["']?[\w-]{22}/;

/** What each form of private key has near its start, and no public key or certificate has. */
const OPENINGS = [
  // PKCS#8: an algorithm and then an octet string, where a public key has a bit string.
  String.raw`\x2a\x86\x48\x86\xf7\x0d\x01\x01(?:\x01\x05\x00|\x0a)\x04\x82`,
  String.raw`\x02\x01[\x00\x01]\x30\x05\x06\x03\x2b\x65[\x6e-\x71]\x04`,
  String.raw`\x02\x01\x00\x30[\x10\x13]\x06\x07\x2a\x86\x48\xce\x3d\x02\x01`,
  // PKCS#1 and SEC1: a version, and then the modulus or the secret.
  String.raw`\x30\x82[^]{2}\x02\x01\x00\x02(?:\x81\x81|\x82[\x01-\x08][\x01\x81])\x00`,
  String.raw`\x30\x81?[\x25-\xdc]\x02\x01\x01\x04[\x20\x30\x42]`,
  'openssh-key-v1\0',
  'PRIVATE KEY-----',
  // "PRIVATE KEY" in base64 once more, as in a kubeconfig that is itself in base64.
  'UFJJVkFURSBLRV|BSSVZBVEUgS0VZ|QUklWQVRFIEtFW',
];
const OPENING = new RegExp(OPENINGS.join('|'));

const IS_BASE64 = Uint8Array.from({ length: 128 }, (_, code) =>
  Number(/[\w+/-]/.test(String.fromCharCode(code))),
);

function base64Only(text: string): string {
  if (/^[\w+/-]*$/.test(text)) return text;
  const kept = Buffer.allocUnsafe(text.length);
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code < 128 && IS_BASE64[code]) kept[length++] = code;
  }
  return kept.toString('latin1', 0, length);
}

const holdsJwk = (text: string): boolean => text.includes('kty') && JWK_SECRET.test(text);

/** What kind of private key a text holds, if any. */
export function secretIn(text: string): string | undefined {
  // A policy can have thousands of key hashes, so those are passed over without being decoded.
  if (text.length < SHORTEST || isUniverseId(text)) return undefined;
  if (PEM.test(text)) return 'a PEM private key';
  if (holdsJwk(text)) return 'private key material (a JWK with a secret member)';
  const digits = base64Only(text);
  // A key's base64 may start at any of four offsets. All four are decoded in one call, since a call
  // costs more than a short text does.
  const shifted = [0, 1, 2, 3].map(
    (offset) => digits.slice(offset) + 'AAA'.slice((digits.length - offset + 3) % 4),
  );
  const decoded = Buffer.from(shifted.join(''), 'base64').toString('latin1');
  return OPENING.test(decoded) || holdsJwk(decoded) ? 'a private key in base64' : undefined;
}
