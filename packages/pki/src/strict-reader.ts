// A certificate as @peculiar/x509 reads it, held to DER. By default the library reads BER and lets an
// inner length run past its parent, so that it can be shown other fields than OpenSSL sees.
import {
  BasicConstraintsExtension,
  ExtendedKeyUsageExtension,
  KeyUsageFlags,
  KeyUsagesExtension,
  X509Certificate,
} from './x509.js';

/** What a certificate says. None of it is proved yet. */
export interface Statement {
  subject: string;
  issuer: string;
  commonNames: string[];
  organizations: string[];
  issuerCommonNames: string[];
  spki: Buffer;
  notBefore: number;
  notAfter: number;
  isCa: boolean;
  pathLength: number;
  maySignCertificates: boolean;
  extendedUsages: string[] | undefined;
  extensions: { type: string; critical: boolean }[];
  strongSignature: boolean;
}

export const STRICT = { berOptions: { encodingRules: 'DER' } } as const;

function read(der: Uint8Array): Statement {
  const parsed = new X509Certificate(new Uint8Array(der), STRICT);
  const constraints = parsed.getExtension(BasicConstraintsExtension);
  const usages = parsed.getExtension(KeyUsagesExtension)?.usages ?? KeyUsageFlags.keyCertSign;
  const extended = parsed.getExtension(ExtendedKeyUsageExtension)?.usages;
  const { name, hash } = parsed.signatureAlgorithm as { name: string; hash?: { name: string } };
  return {
    subject: parsed.subject,
    issuer: parsed.issuer,
    commonNames: parsed.subjectName.getField('CN'),
    organizations: parsed.subjectName.getField('O'),
    issuerCommonNames: parsed.issuerName.getField('CN'),
    spki: Buffer.from(parsed.publicKey.rawData),
    notBefore: parsed.notBefore.getTime(),
    notAfter: parsed.notAfter.getTime(),
    isCa: constraints?.ca ?? false,
    pathLength: constraints?.pathLength ?? Infinity,
    maySignCertificates: (usages & KeyUsageFlags.keyCertSign) !== 0,
    extendedUsages: extended && Array.from(extended, String),
    extensions: parsed.extensions.map(({ type, critical }) => ({ type, critical })),
    strongSignature:
      /^Ed(25519|448|DSA)$/.test(name) || /^SHA-(256|384|512)$/.test(hash?.name ?? ''),
  };
}

export function readStrictly(der: Uint8Array): Statement {
  let statement: Statement;
  try {
    // The library takes anything else for PEM, hex or base64.
    if (der[0] !== 0x30) throw new Error('not a sequence');
    statement = read(der);
  } catch (cause) {
    throw new Error('it is not an X.509 certificate in strict DER', { cause });
  }
  const { extensions } = statement;
  if (new Set(extensions.map(({ type }) => type)).size < extensions.length)
    throw new Error('an extension is repeated');
  return statement;
}
