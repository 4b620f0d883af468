// The one place where a certificate is read. Whatever else needs a fact about one takes it from here.
import {
  createPublicKey,
  X509Certificate as OpenSslCertificate,
  type KeyObject,
} from 'node:crypto';
import { checkAgreement } from './agreement.js';
import { sha256Hex } from './hash.js';
import { soundKey } from './sound-key.js';
import { readStrictly, type Statement } from './strict-reader.js';

/** What chain verification needs to know of one certificate. */
export interface Certificate extends Omit<Statement, 'spki'> {
  /** The words by which error messages refer to this certificate. */
  label: string;
  issuerLabel: string;
  commonName: string;
  /** The SHA-256 of the bytes from which `publicKey` was made. A CA's is its universe's ID. */
  keyHash: string;
  publicKey: KeyObject;
  fingerprint: string;
  isSignedBy(issuer: Certificate): boolean;
}

const label = (name: string): string => JSON.stringify(name.slice(0, 120));

/**
 * Throws, with a cause that quotes nothing, unless the bytes are strict DER and mean the same to
 * @peculiar/x509 and to OpenSSL, which finishes the handshake and checks the signatures.
 */
export function parseCertificate(der: Uint8Array): Certificate {
  const { spki, ...stated } = readStrictly(der);
  let native: OpenSslCertificate;
  let publicKey: KeyObject;
  try {
    native = new OpenSslCertificate(der);
    publicKey = soundKey(createPublicKey({ key: spki, format: 'der', type: 'spki' }));
  } catch (cause) {
    throw new Error('OpenSSL cannot read it or its key', { cause });
  }
  checkAgreement(stated, publicKey, native);
  return {
    ...stated,
    label: label(stated.subject),
    issuerLabel: label(stated.issuer),
    // When a subject has several Common Names, Go takes the last, and so did the kOps server.
    commonName: stated.commonNames.at(-1) ?? '',
    keyHash: sha256Hex(spki),
    publicKey,
    fingerprint: sha256Hex(der),
    // WebCrypto, which the library would use, cannot load a key that is restricted to RSA-PSS.
    isSignedBy: (issuer) => native.verify(issuer.publicKey),
  };
}

/** The first certificate of a PEM text. */
export function parsePemCertificate(pem: string): Certificate {
  const [, body] = /-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/.exec(pem) ?? [];
  if (body === undefined) throw new Error('it holds no PEM certificate');
  try {
    return parseCertificate(Buffer.from(body, 'base64'));
  } catch (cause) {
    throw new Error(`the certificate is malformed: ${(cause as Error).message}`, { cause });
  }
}
