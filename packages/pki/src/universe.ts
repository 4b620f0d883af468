import { parsePemCertificate } from './certificate.js';

/** The ID of the universe that a PEM certificate's key owns. Renewing the certificate keeps it. */
export function universeId(certificate: string): string {
  return parsePemCertificate(certificate).keyHash;
}
