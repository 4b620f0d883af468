import { createPrivateKey, createPublicKey, X509Certificate, type KeyObject } from 'node:crypto';

/** A certificate, a private key or a public key. */
export type KeyFileItem = X509Certificate | KeyObject;

export const ENCRYPTED =
  'the private key is encrypted: decrypt it first, with openssl pkey -in FILE';

const SEQUENCE = 0x30;
/** The start of the object identifiers that PKCS#7 and PKCS#12 share. */
const PKCS7_OID = Buffer.from('06092a864886f70d0107', 'hex');

/**
 * A certificate that gives back the bytes that it was read from. OpenSSL would encode it anew, and
 * so hide a fault from the stricter readers that follow.
 */
class VerbatimCertificate extends X509Certificate {
  constructor(private readonly der: Buffer) {
    super(der);
  }

  override toString(): string {
    const lines = this.der.toString('base64').replace(/.{1,64}/g, '$&\n');
    return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
  }
}

/**
 * Cuts off the first DER structure at its stated length. OpenSSL would silently ignore what follows
 * it, even a second key.
 */
export function firstStructure(bytes: Buffer): Buffer {
  const size = bytes[1] ?? 0;
  if (size < 0x80) return bytes.subarray(0, 2 + size);
  const digits = size - 0x80;
  const stated = digits >= 1 && digits <= 6 && bytes.length >= 2 + digits;
  return stated ? bytes.subarray(0, 2 + digits + bytes.readUIntBE(2, digits)) : bytes;
}

function refuseContainer(der: Buffer): void {
  const at = der.subarray(0, 32).indexOf(PKCS7_OID);
  if (at < 0) return;
  // Only PKCS#12 has a version before the identifier.
  throw new Error(
    at > 6
      ? 'it is a PKCS#12 archive: unpack it with openssl pkcs12 -in FILE -nodes'
      : 'it is a PKCS#7 bundle: unpack it with openssl pkcs7 -in FILE -print_certs (and -inform DER, if it is not PEM)',
  );
}

function readStructure(der: Buffer): KeyFileItem | undefined {
  if (der[0] !== SEQUENCE) return undefined;
  refuseContainer(der);
  const readers = [
    () => new VerbatimCertificate(der),
    ...(['pkcs8', 'sec1', 'pkcs1'] as const).map(
      (type) => () => createPrivateKey({ key: der, format: 'der', type }),
    ),
    ...(['spki', 'pkcs1'] as const).map(
      (type) => () => createPublicKey({ key: der, format: 'der', type }),
    ),
  ];
  for (const read of readers) {
    try {
      return read();
    } catch (error) {
      if ((error as { code?: string }).code === 'ERR_MISSING_PASSPHRASE')
        throw new Error(ENCRYPTED, { cause: error });
    }
  }
  return undefined;
}

/**
 * Reads X.509, PKCS#8, SEC1, PKCS#1 and SubjectPublicKeyInfo structures, one after another.
 * Undefined if the bytes do not start with one.
 */
export function readDer(bytes: Buffer): KeyFileItem[] | undefined {
  const items: KeyFileItem[] = [];
  for (let at = 0; at < bytes.length;) {
    // An editor or `echo` may have added a line end.
    if (at > 0 && (bytes[at] === 0x0a || bytes[at] === 0x0d)) {
      at++;
      continue;
    }
    const der = firstStructure(bytes.subarray(at));
    const item = readStructure(der);
    if (!item && at === 0) break;
    if (!item)
      throw new Error(`what follows its first ${at} bytes is not a DER key or certificate`);
    items.push(item);
    at += der.length;
  }
  return items.length > 0 ? items : undefined;
}
