// A certificate as @peculiar/x509 reads it, held to DER. By default the library reads BER and lets an
// inner length run past its parent, so that it can be shown other fields than OpenSSL sees.
import { AsnConvert } from '@peculiar/asn1-schema';
import { Constructed, fromDER, type BaseBlock } from 'asn1js';
import {
  BasicConstraintsExtension,
  ExtendedKeyUsageExtension,
  KeyUsageFlags,
  KeyUsagesExtension,
  X509Certificate,
  type ParseOptions,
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

/** The time to parse a certificate grows with its DER elements. A usual one has 50 to 110. */
const MAX_ELEMENTS = 200;
/**
 * The limit on elements inside the standard extensions, where each alternative name counts as one.
 */
const MAX_EXTENSION_ELEMENTS = 400;
const MAX_USAGE_ELEMENTS = 32;

const strict = (maxNodes: number): ParseOptions => ({
  berOptions: { encodingRules: 'DER', maxNodes },
});

export const STRICT = strict(MAX_ELEMENTS);

class Reading extends X509Certificate {
  /**
   * The extensions as bytes. The library's own getter decodes every one, which costs thirty times
   * as much as checking it.
   */
  get rawExtensions(): NonNullable<Reading['asn']['tbsCertificate']['extensions']>[number][] {
    return [...(this.asn.tbsCertificate.extensions ?? [])];
  }

  decode<T>(id: string, Type: new (der: ArrayBuffer, options: ParseOptions) => T): T | undefined {
    const raw = this.rawExtensions.find(({ extnID }) => extnID === id);
    return raw && new Type(AsnConvert.serialize(raw), strict(MAX_USAGE_ELEMENTS));
  }
}

function countElements(element: BaseBlock): number {
  const children = element instanceof Constructed ? element.valueBlock.value : [];
  return children.reduce((sum, child) => sum + countElements(child), 1);
}

/**
 * Checks the encoding of the standard extensions only. A private extension may hold any bytes, and
 * nothing here reads it.
 */
function checkStandardExtensions(parsed: Reading): void {
  const values = parsed.rawExtensions
    .filter(({ extnID }) => extnID.startsWith('2.5.29.'))
    .map(({ extnValue }) => Buffer.from(extnValue.buffer));
  let left = MAX_EXTENSION_ELEMENTS;
  for (const value of values) {
    const { offset, result } = fromDER(value, { maxNodes: Math.max(1, left) });
    if (offset < 0) throw new Error(result.error);
    left -= countElements(result);
  }
}

function read(der: Uint8Array): Statement {
  // The library would try to read bytes that start otherwise as PEM, hex or base64.
  if (der[0] !== 0x30) throw new Error('not a sequence');
  const parsed = new Reading(new Uint8Array(der), STRICT);
  checkStandardExtensions(parsed);
  const constraints = parsed.decode('2.5.29.19', BasicConstraintsExtension);
  const usages = parsed.decode('2.5.29.15', KeyUsagesExtension)?.usages;
  const extended = parsed.decode('2.5.29.37', ExtendedKeyUsageExtension)?.usages;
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
    maySignCertificates: usages === undefined || (usages & KeyUsageFlags.keyCertSign) !== 0,
    extendedUsages: extended && Array.from(extended, String),
    extensions: parsed.rawExtensions.map(({ extnID: type, critical }) => ({ type, critical })),
    strongSignature:
      /^Ed(25519|448|DSA)$/.test(name) || /^SHA-(256|384|512)$/.test(hash?.name ?? ''),
  };
}

export function readStrictly(der: Uint8Array): Statement {
  let statement: Statement;
  try {
    statement = read(der);
  } catch (cause) {
    const message = /node count exceeded/.test(String(cause))
      ? `it has too many parts; the limits are ${MAX_ELEMENTS} DER elements, ${MAX_EXTENSION_ELEMENTS} more in its extensions, and ${MAX_USAGE_ELEMENTS - 1} extended usages`
      : 'it is not an X.509 certificate in strict DER';
    throw new Error(message, { cause });
  }
  const { extensions } = statement;
  if (new Set(extensions.map(({ type }) => type)).size < extensions.length)
    throw new Error('an extension is repeated');
  return statement;
}
