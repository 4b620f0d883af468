import { X509Certificate as OpenSslCertificate, type KeyObject } from 'node:crypto';
import { sha256Hex, universeId } from './universe.js';
import {
  BasicConstraintsExtension,
  ExtendedKeyUsageExtension,
  KeyUsageFlags,
  KeyUsagesExtension,
  X509Certificate,
} from './x509.js';

/** What chain verification needs to know of one certificate. */
export interface Certificate {
  /** How messages refer to it. */
  label: string;
  issuerLabel: string;
  commonName: string;
  subject: string;
  issuer: string;
  universe: string;
  fingerprint: string;
  notBefore: number;
  notAfter: number;
  isCa: boolean;
  pathLength: number;
  maySignCertificates: boolean;
  extendedUsages: string[] | undefined;
  extensions: { type: string; critical: boolean }[];
  strongSignature: boolean;
  publicKey: KeyObject;
  isSignedBy(issuer: Certificate): boolean;
}

const label = (name: string): string => JSON.stringify(name.slice(0, 120));

/** Throws if any part of the certificate cannot be read. */
export function parseCertificate(der: Uint8Array): Certificate {
  const parsed = new X509Certificate(new Uint8Array(der));
  // Signatures go to OpenSSL directly: WebCrypto, which the library would use, cannot load a key
  // that is restricted to RSA-PSS.
  const native = new OpenSslCertificate(der);
  const extensions = parsed.extensions.map(({ type, critical }) => ({ type, critical }));
  if (new Set(extensions.map(({ type }) => type)).size < extensions.length) {
    throw new Error('an extension is repeated');
  }
  const constraints = parsed.getExtension(BasicConstraintsExtension);
  const usages = parsed.getExtension(KeyUsagesExtension)?.usages ?? KeyUsageFlags.keyCertSign;
  const { name, hash } = parsed.signatureAlgorithm as { name: string; hash?: { name: string } };
  return {
    label: label(parsed.subject),
    issuerLabel: label(parsed.issuer),
    // Of several, Go takes the last, and so did the kOps server.
    commonName: parsed.subjectName.getField('CN').at(-1) ?? '',
    subject: parsed.subject,
    issuer: parsed.issuer,
    universe: universeId(parsed),
    fingerprint: sha256Hex(parsed.rawData),
    notBefore: parsed.notBefore.getTime(),
    notAfter: parsed.notAfter.getTime(),
    isCa: constraints?.ca ?? false,
    pathLength: constraints?.pathLength ?? Infinity,
    maySignCertificates: (usages & KeyUsageFlags.keyCertSign) !== 0,
    extendedUsages: parsed.getExtension(ExtendedKeyUsageExtension)?.usages.map(String),
    extensions,
    strongSignature:
      /^Ed(25519|448|DSA)$/.test(name) || /^SHA-(256|384|512)$/.test(hash?.name ?? ''),
    publicKey: native.publicKey,
    isSignedBy: (issuer) => native.verify(issuer.publicKey),
  };
}
