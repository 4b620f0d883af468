import { createPrivateKey, createPublicKey, X509Certificate, type KeyObject } from 'node:crypto';

/** A certificate, a private key or a public key. */
export type KeyFileItem = X509Certificate | KeyObject;

const ENCRYPTED = 'the private key is encrypted: decrypt it first, with openssl pkey -in FILE';

/** Reads one DER structure: X.509, PKCS#8, SEC1, PKCS#1 or SubjectPublicKeyInfo. */
export function readDer(der: Buffer): KeyFileItem | undefined {
  if (der[0] !== 0x30) return undefined;
  const readers = [
    () => new X509Certificate(der),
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
 * Reads every PEM block, whatever surrounds it and however it is wrapped or indented. A damaged
 * block is an error: skipping it would silently drop a key.
 */
export function readPem(text: string): KeyFileItem[] {
  const items: KeyFileItem[] = [];
  const [before = '', ...blocks] = text.split('-----BEGIN ');
  if (before.includes('-----END ')) throw new Error('a PEM block has no BEGIN line');
  for (const [index, block] of blocks.entries()) {
    const [, label = '', body, after] =
      /^([A-Z0-9 ]+)-----(.*?)-----END \1-----(.*)$/s.exec(block) ?? [];
    if (body === undefined)
      throw new Error(`PEM block ${index + 1} is cut short: it has no END line`);
    if (after?.includes('-----END ')) throw new Error(`PEM block ${index + 2} has no BEGIN line`);
    if (label === 'EC PARAMETERS') continue;
    if (label.startsWith('ENCRYPTED') || body.includes('ENCRYPTED')) throw new Error(ENCRYPTED);
    if (!/^((RSA |EC )?(PRIVATE|PUBLIC) KEY|(X509 |TRUSTED )?CERTIFICATE)$/.test(label)) {
      throw new Error(
        `PEM block ${index + 1} is a "${label}", not a certificate or an RSA, EC or PKCS#8 key`,
      );
    }
    const item = readDer(Buffer.from(body.replace(/\\[rn]/g, ''), 'base64'));
    if (!item) throw new Error(`PEM block ${index + 1} (${label}) is damaged`);
    items.push(item);
  }
  return items;
}

export function isCertificate(item: KeyFileItem): item is X509Certificate {
  return item instanceof X509Certificate;
}

export function publicKeyOf(item: KeyFileItem): KeyObject {
  if (isCertificate(item)) return item.publicKey;
  return item.type === 'private' ? createPublicKey(item) : item;
}

/** All the certificates, as clean PEM. */
export function certificatesPem(items: KeyFileItem[]): string {
  const certificates = items.filter(isCertificate);
  if (certificates.length === 0) throw new Error('it holds no certificate');
  return certificates.map((certificate) => certificate.toString()).join('');
}

/** The first private key, as clean PEM. */
export function privateKeyPem(items: KeyFileItem[]): string {
  const key = items.find(
    (item): item is KeyObject => !isCertificate(item) && item.type === 'private',
  );
  if (!key) throw new Error('it holds no private key');
  return key.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** Reads a file's bytes as PEM when they are `text` with PEM in it, and else as DER. */
export function readKeyFile(bytes: Buffer, text: string | undefined): KeyFileItem[] {
  // PEM is ASCII, so it survives a comment in some code page.
  const candidate = text ?? bytes.toString('latin1');
  if (/-----(BEGIN|END) /.test(candidate)) return readPem(candidate);
  const item = readDer(bytes) ?? readDer(Buffer.from(candidate, 'base64'));
  if (item) return [item];
  throw new Error(
    candidate.trim() === '' ? 'it is empty' : 'it holds no PEM or DER certificate or key',
  );
}
