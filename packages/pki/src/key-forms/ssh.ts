// Public keys in the one-line form of OpenSSH (RFC 4253 section 6.6, RFC 5656, RFC 8709).
import { createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';

export const SSH_KEY = /^ *(?:ssh|ecdsa|sk)-[\w@.-]{1,60}[ \t]+(AAAA[\w+/=]{20,})(?:\s|$)/m;

const encode = (bytes: Buffer): string => bytes.toString('base64url');
const unsigned = (bytes: Buffer): string => encode(bytes.subarray(bytes[0] === 0 ? 1 : 0));

/**
 * Splits a key's bytes into fields, each of which follows its length. Gives undefined if the fields
 * do not fill the bytes exactly.
 */
function fieldsOf(blob: Buffer): Buffer[] | undefined {
  const fields: Buffer[] = [];
  let at = 0;
  while (at + 4 <= blob.length && fields.length < 3) {
    const end = at + 4 + blob.readUInt32BE(at);
    fields.push(blob.subarray(at + 4, end));
    at = end;
  }
  return at === blob.length ? fields : undefined;
}

function jwkOf([name, first, second]: Buffer[]): JsonWebKey | undefined {
  const type = name?.toString() ?? '';
  if (type === 'ssh-ed25519' && first) return { kty: 'OKP', crv: 'Ed25519', x: encode(first) };
  if (!first || !second) return undefined;
  if (type === 'ssh-rsa') return { kty: 'RSA', e: unsigned(first), n: unsigned(second) };
  const bits = /^ecdsa-sha2-nistp(\d+)$/.exec(type)?.[1];
  if (!bits) return undefined;
  const half = 1 + (second.length - 1) / 2;
  const [x, y] = [second.subarray(1, half), second.subarray(half)].map(encode);
  return { kty: 'EC', crv: `P-${bits}`, x, y };
}

export function readSshKeys(text: string): KeyObject[] {
  return text.split(/\r\n?|\n/).flatMap((line, index) => {
    if (/^\s*(#|$)/.test(line)) return [];
    const [start = '', blob = ''] = SSH_KEY.exec(line) ?? [];
    // When a file without a final line end has another appended, the second key lands in the first
    // one's comment.
    if (/ AAAA[\w+/]{20}/.test(line.slice(start.length)) && start)
      throw new Error(`line ${index + 1} holds two SSH keys: give each its own line`);
    const key = jwkOf(fieldsOf(Buffer.from(blob, 'base64')) ?? []) ?? {};
    try {
      return createPublicKey({ key, format: 'jwk' });
    } catch (error) {
      const what = `line ${index + 1} is not a whole RSA, ECDSA or Ed25519 SSH public key`;
      throw new Error(what, { cause: error });
    }
  });
}
