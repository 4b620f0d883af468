import type { KeyObject } from 'node:crypto';

/**
 * Gives the public key back, or throws. OpenSSL reads an elliptic curve's point at infinity as a key
 * but cannot write it, and Node 20 to 24 abort the process when asked for such a key's details or JWK.
 */
export function soundKey(key: KeyObject): KeyObject {
  try {
    key.export({ type: 'spki', format: 'der' });
  } catch (cause) {
    throw new Error('its public key is not a valid one', { cause });
  }
  return key;
}
