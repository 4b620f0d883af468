import { createHash } from 'node:crypto';
import { X509Certificate } from './x509.js';

export function sha256Hex(bytes: ArrayBuffer): string {
  return createHash('sha256').update(new Uint8Array(bytes)).digest('hex');
}

/** The ID of the universe that a certificate's key owns. Renewing the certificate keeps it. */
export function universeId(certificate: string | X509Certificate): string {
  const parsed = typeof certificate === 'string' ? new X509Certificate(certificate) : certificate;
  return sha256Hex(parsed.publicKey.rawData);
}
