// Also exported as #pki/key-file, which spares its users the slow load of the X.509 library.
import { createPublicKey, X509Certificate, type KeyObject } from 'node:crypto';
import { readDer, type KeyFileItem } from './key-forms/der.js';
import { readPem } from './key-forms/pem.js';
import { readSshKeys, SSH_KEY } from './key-forms/ssh.js';
import { soundKey } from './sound-key.js';

export * from './names.js';
export type { KeyFileItem };

/** Forms that are not read, by how they start, and how to get the key out of each. */
const OTHER_FORMS: [RegExp, string][] = [
  [/^(\xfe\xed\xfe\xed|\xce{4})/, 'a Java keystore: use keytool -exportcert -rfc'],
  [/^PuTTY-User-Key-File/, 'a PuTTY key: use puttygen FILE -L'],
  [/^\s*---- BEGIN SSH2 /, 'an SSH2 public key: use ssh-keygen -i -f FILE'],
  [/^\s*<RSAKeyValue>/, 'a .NET XML key: export it as PEM'],
  [/^\s*eyJ[\w-]+\.[\w-]+\./, 'a token, not the key that signed it'],
  [/^\x30[\x81\x82]/, 'DER that is cut short or damaged, as by a copy in text mode'],
];

export function isCertificate(item: KeyFileItem): item is X509Certificate {
  return item instanceof X509Certificate;
}

export function publicKeyOf(item: KeyFileItem): KeyObject {
  if (isCertificate(item)) return soundKey(item.publicKey);
  return soundKey(item.type === 'private' ? createPublicKey(item) : item);
}

/** All the certificates, as clean PEM. */
export function certificatesPem(items: KeyFileItem[]): string {
  const certificates = items.filter(isCertificate);
  if (certificates.length === 0) throw new Error('it holds no certificate');
  return certificates.map((certificate) => certificate.toString()).join('');
}

export function isPrivateKey(item: KeyFileItem): item is KeyObject {
  return !isCertificate(item) && item.type === 'private';
}

/** The first private key, as clean PEM. */
export function privateKeyPem(items: KeyFileItem[]): string {
  const key = items.find(isPrivateKey);
  if (!key) throw new Error('it holds no private key');
  return key.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/**
 * Every textual form is ASCII, so dropping zero bytes and byte-order marks reads any encoding.
 * Decoding would not do: PowerShell's >> appends UTF-16 to a file that is not.
 */
function asciiOf(bytes: Buffer): string {
  return bytes.toString('latin1').replace(/\0|\xef\xbb\xbf|\xff\xfe|\xfe\xff/g, '');
}

/** Decoding stops at padding, so values that follow one another are decoded one by one. */
function base64Values(text: string): Buffer[] {
  // A shell shows % after output that has no line end, and it gets copied along.
  const bare = text
    .trim()
    .replace(/%$/, '')
    .replace(/^(["'])([^]*)\1$/, '$2');
  if (!/^[\w+/=\s-]+$/.test(bare)) return [];
  return bare.split(/(?<==)(?!\s*=)/).map((value) => Buffer.from(value, 'base64'));
}

function read(bytes: Buffer, wrappings: number): KeyFileItem[] | undefined {
  const der = readDer(bytes);
  if (der) return der;
  const text = asciiOf(bytes);
  if (/-----(BEGIN|END) /.test(text)) return readPem(text);
  if (SSH_KEY.test(text)) return readSshKeys(text);
  const values = wrappings > 0 ? base64Values(text) : [];
  return values.length > 0 ? read(Buffer.concat(values), wrappings - 1) : undefined;
}

/** Reads all of a file: PEM, DER or SSH public keys, also inside base64, as Secrets keep them. */
export function readKeyFile(bytes: Buffer): KeyFileItem[] {
  const items = read(bytes, 2);
  if (items) return items;
  const text = asciiOf(bytes);
  const form = OTHER_FORMS.find(([start]) => start.test(text))?.[1];
  if (form) throw new Error(`it is ${form}`);
  throw new Error(text.trim() === '' ? 'it is empty' : 'it holds no PEM or DER certificate or key');
}
