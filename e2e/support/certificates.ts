// Certificates written byte by byte, so that tests owe nothing to the library under test and can
// make what no careful library would.
import {
  createHash,
  generateKeyPairSync,
  randomBytes,
  sign,
  constants,
  type KeyObject,
} from 'node:crypto';

export type KeyType = 'ec' | 'p384' | 'rsa' | 'rsa-pss' | 'ed25519';
export interface Keys {
  publicKey: KeyObject;
  privateKey: KeyObject;
}

export interface Cert {
  pem: string;
  der: Buffer;
  keys: Keys;
  keyPem: string;
  subject: Buffer;
  /** The universe ID of its key. */
  id: string;
}

export interface CertSettings {
  cn?: string;
  /** A whole name in DER, in place of `cn` and `groups`. */
  subject?: Buffer;
  /** Organizations. */
  groups?: string[];
  issuer?: Cert;
  keys?: Keys | KeyType;
  notBefore?: number;
  notAfter?: number;
  /** None makes an X.509 v1 certificate. */
  extensions?: Buffer[];
  hash?: 'md5' | 'sha1' | 'sha256' | 'sha384';
  pss?: boolean;
}

export const HOUR = 3_600_000;

export function der(tag: number, ...parts: (Buffer | string | number[])[]): Buffer {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size =
    length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

export const sequence = (...parts: Buffer[]): Buffer => der(0x30, ...parts);
const NULL = der(5);
const TRUE = der(1, [255]);

export function oid(text: string): Buffer {
  const [first = 0, second = 0, ...rest] = text.split('.').map(Number);
  const base128 = (n: number, last = true): number[] => [
    ...(n > 127 ? base128(n >> 7, false) : []),
    (n & 127) | (last ? 0 : 128),
  ];
  return der(6, [first * 40 + second, ...rest.flatMap((n) => base128(n))]);
}

export const extension = (id: string, value: Buffer, critical = false): Buffer =>
  sequence(oid(id), ...(critical ? [TRUE] : []), der(4, value));

const USAGES = {
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
  any: '2.5.29.37.0',
};

export const ext = {
  ca: (pathLength?: number): Buffer =>
    extension(
      '2.5.29.19',
      sequence(TRUE, ...(pathLength === undefined ? [] : [der(2, [pathLength])])),
      true,
    ),
  notCa: extension('2.5.29.19', sequence(), true),
  certSign: extension('2.5.29.15', der(3, [1, 0x06]), true),
  digitalSignature: extension('2.5.29.15', der(3, [7, 0x80]), true),
  usage: (...names: (keyof typeof USAGES)[]): Buffer =>
    extension('2.5.29.37', sequence(...names.map((name) => oid(USAGES[name])))),
  names: (...names: string[]): Buffer =>
    extension(
      '2.5.29.17',
      sequence(
        ...names.map((name) =>
          /^[\d.]+$/.test(name) ? der(0x87, name.split('.').map(Number)) : der(0x82, name),
        ),
      ),
    ),
  permits: (domain: string, critical: boolean): Buffer =>
    extension('2.5.29.30', sequence(der(0xa0, sequence(der(0x82, domain)))), critical),
};

export function newKeys(type: KeyType = 'ec', modulusLength = 2048): Keys {
  if (type === 'rsa') return generateKeyPairSync('rsa', { modulusLength });
  if (type === 'rsa-pss') return generateKeyPairSync('rsa-pss', { modulusLength });
  if (type === 'ed25519') return generateKeyPairSync('ed25519');
  return generateKeyPairSync('ec', { namedCurve: type === 'ec' ? 'P-256' : 'P-384' });
}

function algorithm(key: KeyObject, hash: NonNullable<CertSettings['hash']>, pss: boolean): Buffer {
  if (key.asymmetricKeyType === 'ed25519') return sequence(oid('1.3.101.112'));
  if (key.asymmetricKeyType === 'ec') {
    return sequence(
      oid(`1.2.840.10045.4.${{ md5: '0', sha1: '1', sha256: '3.2', sha384: '3.3' }[hash]}`),
    );
  }
  if (!pss)
    return sequence(
      oid(`1.2.840.113549.1.1.${{ md5: 4, sha1: 5, sha256: 11, sha384: 12 }[hash]}`),
      NULL,
    );
  const sha256 = sequence(oid('2.16.840.1.101.3.4.2.1'), NULL);
  const parameters = [
    der(0xa0, sha256),
    der(0xa1, sequence(oid('1.2.840.113549.1.1.8'), sha256)),
    der(0xa2, der(2, [32])),
  ];
  // No parameters means SHA-1.
  return sequence(oid('1.2.840.113549.1.1.10'), sequence(...(hash === 'sha1' ? [] : parameters)));
}

export const pemOf = (bytes: Buffer): string =>
  `-----BEGIN CERTIFICATE-----\n${bytes.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END CERTIFICATE-----\n`;

export function certificate(settings: CertSettings): Cert {
  const {
    cn,
    issuer,
    extensions = [],
    hash = 'sha256',
    notBefore = Date.now() - HOUR,
    notAfter = Date.now() + 24 * HOUR,
  } = settings;
  const keys = typeof settings.keys === 'object' ? settings.keys : newKeys(settings.keys);
  const signer = (issuer?.keys ?? keys).privateKey;
  const pss = settings.pss ?? signer.asymmetricKeyType === 'rsa-pss';
  const time = (at: number): Buffer =>
    der(0x17, `${new Date(at).toISOString().replace(/\D/g, '').slice(2, 14)}Z`);
  const subject =
    settings.subject ??
    sequence(
      ...(settings.groups ?? []).map((group) =>
        der(0x31, sequence(oid('2.5.4.10'), der(0x0c, group))),
      ),
      der(
        0x31,
        sequence(oid(cn === undefined ? '2.5.4.10' : '2.5.4.3'), der(0x0c, cn ?? 'no name')),
      ),
    );
  const spki = keys.publicKey.export({ type: 'spki', format: 'der' });
  const signedWith = algorithm(signer, hash, pss);
  const body = sequence(
    ...(extensions.length > 0 ? [der(0xa0, der(2, [2]))] : []),
    der(2, [1], randomBytes(8)),
    signedWith,
    issuer?.subject ?? subject,
    sequence(time(notBefore), time(notAfter)),
    subject,
    spki,
    ...(extensions.length > 0 ? [der(0xa3, sequence(...extensions))] : []),
  );
  const padding = pss
    ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: hash === 'sha1' ? 20 : 32 }
    : {};
  const signature = sign(signer.asymmetricKeyType === 'ed25519' ? null : hash, body, {
    key: signer,
    ...padding,
  });
  return certOf(sequence(body, signedWith, der(3, [0], signature)), keys, subject, spki);
}

export function certOf(bytes: Buffer, keys: Keys, subject: Buffer, spki: Buffer): Cert {
  return {
    der: bytes,
    pem: pemOf(bytes),
    keys,
    keyPem: keys.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
    subject,
    id: createHash('sha256').update(spki).digest('hex'),
  };
}

export const newCa = (settings: CertSettings = {}): Cert =>
  certificate({ cn: 'test CA', extensions: [ext.ca(), ext.certSign], ...settings });

export const newLeaf = (issuer: Cert, settings: CertSettings = {}): Cert =>
  certificate({
    cn: 'node',
    issuer,
    extensions: [ext.digitalSignature, ext.usage('clientAuth')],
    ...settings,
  });

/** The one CA that signs the certificates of the servers in tests. */
export const serverCa = newCa({ cn: 'test server CA' });

export const newServerCert = (settings: CertSettings = {}): Cert =>
  certificate({
    cn: 'server',
    issuer: serverCa,
    extensions: [ext.usage('serverAuth', 'clientAuth'), ext.names('localhost', '127.0.0.1')],
    ...settings,
  });
