import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  webcrypto,
  type KeyObject,
} from 'node:crypto';
import { isIP } from 'node:net';
import { parsePemCertificate } from './certificate.js';
import { checkCertificate } from './rules.js';
import { STRICT } from './strict-reader.js';
import * as x509 from './x509.js';

/** A certificate and its private key, both PEM. */
export interface KeyPair {
  certificate: string;
  key: string;
}

const DAY = 86_400_000;
/** A new certificate starts in the past, so that a server with a slower clock accepts it. */
const CLOCK_SKEW = 3_600_000;

const CURVES: Record<string, { namedCurve: string; hash: string }> = {
  prime256v1: { namedCurve: 'P-256', hash: 'SHA-256' },
  secp384r1: { namedCurve: 'P-384', hash: 'SHA-384' },
  secp521r1: { namedCurve: 'P-521', hash: 'SHA-512' },
};

function signingAlgorithm(key: KeyObject): { name: string; hash?: string; namedCurve?: string } {
  const curve = CURVES[key.asymmetricKeyDetails?.namedCurve ?? ''];
  if (curve) return { name: 'ECDSA', ...curve };
  if (key.asymmetricKeyType === 'rsa') return { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };
  if (key.asymmetricKeyType === 'ed25519') return { name: 'Ed25519' };
  throw new Error(
    `cannot sign with this ${key.asymmetricKeyType} key: use RSA, ECDSA on a P curve, or Ed25519`,
  );
}

/** Makes a P-256 key, and a certificate for it that `ca` signs, or else that key itself. */
async function issue(
  commonName: string,
  lifetime: number,
  extensions: x509.Extension[],
  ca?: KeyPair,
  groups: string[] = [],
): Promise<KeyPair> {
  const { privateKey: key, publicKey: spki } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
    publicKeyEncoding: { type: 'spki', format: 'der' },
  });
  const publicKey = new x509.PublicKey(new Uint8Array(spki));
  // Given as a typed value, or the library would read `#` and `\` as distinguished-name syntax.
  const subject = new x509.Name([
    ...groups.map((group) => ({ O: [{ utf8String: group }] })),
    { CN: [{ utf8String: commonName }] },
  ]);
  const issuer = ca && new x509.X509Certificate(ca.certificate, STRICT);
  const issuerKeyId = issuer?.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  const signer = createPrivateKey(ca?.key ?? key);
  const algorithm = signingAlgorithm(signer);
  const pkcs8 = signer.export({ type: 'pkcs8', format: 'der' });
  const now = Date.now();
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: issuer?.subjectName ?? subject,
    notBefore: new Date(now - CLOCK_SKEW),
    notAfter: new Date(Math.min(now + lifetime, issuer?.notAfter.getTime() ?? Infinity)),
    publicKey,
    signingKey: await webcrypto.subtle.importKey('pkcs8', pkcs8, algorithm, false, ['sign']),
    signingAlgorithm: algorithm,
    extensions: [
      ...extensions,
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      ...(issuerKeyId ? [new x509.AuthorityKeyIdentifierExtension(issuerKeyId)] : []),
    ],
  });
  return { certificate: `${certificate.toString('pem')}\n`, key };
}

function leafExtensions(usage: x509.ExtendedKeyUsage): x509.Extension[] {
  return [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([usage]),
  ];
}

/**
 * Throws if the server would refuse members of this CA, so that the fault shows before any is
 * issued.
 */
function checkCa(ca: KeyPair): void {
  const certificate = parsePemCertificate(ca.certificate);
  if (!certificate.publicKey.equals(createPublicKey(ca.key))) {
    throw new Error(`the key does not belong to certificate ${certificate.label}`);
  }
  if (!certificate.isCa || !certificate.maySignCertificates) {
    throw new Error(
      `certificate ${certificate.label} is not a CA: it needs CA:TRUE, and certSign in any key usage`,
    );
  }
  const refusal = checkCertificate(certificate, Date.now());
  if (refusal) throw new Error(refusal.message);
}

export function createCa(commonName: string): Promise<KeyPair> {
  return issue(commonName, 20 * 365 * DAY, [
    new x509.BasicConstraintsExtension(true, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
  ]);
}

/**
 * The result's certificate is the bundle that a member presents: its own, then the CA's. Each of
 * `groups` becomes an Organization.
 */
export async function issueMember(
  ca: KeyPair,
  name: string,
  lifetime: number = 365 * DAY,
  groups: string[] = [],
): Promise<KeyPair> {
  checkCa(ca);
  const extensions = leafExtensions(x509.ExtendedKeyUsage.clientAuth);
  const member = await issue(name, lifetime, extensions, ca, groups);
  return { certificate: member.certificate + ca.certificate, key: member.key };
}

export function issueServer(ca: KeyPair, hosts: [string, ...string[]]): Promise<KeyPair> {
  const names = hosts.map((value) => ({
    type: isIP(value) ? ('ip' as const) : ('dns' as const),
    value,
  }));
  const extensions = [
    ...leafExtensions(x509.ExtendedKeyUsage.serverAuth),
    new x509.SubjectAlternativeNameExtension(names),
  ];
  return issue(hosts[0], 365 * DAY, extensions, ca);
}
