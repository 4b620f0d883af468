// The rules that hold on a path. Each check returns its refusal, or undefined.
import type { Certificate } from './certificate.js';
import { Refusal } from './refusal.js';

const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const ANY_USAGE = '2.5.29.37.0';
const NAME_CONSTRAINTS = '2.5.29.30';
const UNDERSTOOD_EXTENSIONS = new Set([
  '2.5.29.14', // subject key identifier
  '2.5.29.15', // key usage
  '2.5.29.17', // subject alternative name
  '2.5.29.19', // basic constraints
  '2.5.29.32', // certificate policies, of which we require none
  '2.5.29.35', // authority key identifier
  '2.5.29.37', // extended key usage
]);

/** Go accepts no shorter RSA key. Anyone could factor one, and take over its universe. */
const MIN_RSA_BITS = 1024;

const iso = (time: number): string => new Date(time).toISOString().replace('.000', '');

/**
 * These are the curves that Go accepts. Other curves, and DSA, can be made a hundred times as slow
 * to check.
 */
const CURVES = ['secp224r1', 'prime256v1', 'secp384r1', 'secp521r1'];

/** Runs before any signature is checked, because a huge or exotic key makes that slow. */
export function checkKey(
  { label, publicKey }: Certificate,
  maxRsaBits: number,
): Refusal | undefined {
  // The details are asked only of the kinds that we take. Those of a faulty DSA key abort Node 20.
  const type = publicKey.asymmetricKeyType ?? '';
  if (type.startsWith('ed')) return undefined;
  if (type === 'ec' && CURVES.includes(publicKey.asymmetricKeyDetails?.namedCurve ?? ''))
    return undefined;
  if (!type.startsWith('rsa')) {
    return new Refusal(
      'key_size',
      `certificate ${label} has a key of an unsupported kind: use RSA, ECDSA on a P curve, or Ed25519`,
    );
  }
  const { modulusLength = 0, publicExponent = 0n } = publicKey.asymmetricKeyDetails ?? {};
  const key = `certificate ${label} has an RSA key of ${modulusLength} bits`;
  if (modulusLength > maxRsaBits) {
    return new Refusal(
      'key_size',
      `${key}; the limit is ${maxRsaBits} (--max-rsa-bits): use a smaller key`,
    );
  }
  if (modulusLength < MIN_RSA_BITS)
    return new Refusal('key_size', `${key}, which is too weak: use 2048 or more`);
  if (publicExponent < 3n || publicExponent >= 2n ** 32n) {
    return new Refusal('key_size', `${key} with an unsafe exponent: use 65537`);
  }
  return undefined;
}

function checkDates({ label, notBefore, notAfter }: Certificate, now: number): Refusal | undefined {
  if (!(now >= notBefore)) {
    return new Refusal(
      'not_yet_valid',
      `certificate ${label} is not yet valid: it starts at ${iso(notBefore)} and the time is ${iso(now)}; check the clock where it was issued`,
    );
  }
  if (now <= notAfter) return undefined;
  return new Refusal(
    'expired',
    `certificate ${label} expired at ${iso(notAfter)}: issue a new one (a CA keeps its universe if it keeps its key)`,
  );
}

function checkExtendedUsage({ label, extendedUsages }: Certificate): Refusal | undefined {
  if (
    !extendedUsages ||
    extendedUsages.some((usage) => usage === CLIENT_AUTH || usage === ANY_USAGE)
  ) {
    return undefined;
  }
  return new Refusal(
    'key_usage',
    `the extended key usage of certificate ${label} does not allow client authentication: issue it with clientAuth`,
  );
}

function checkExtensions({ label, extensions }: Certificate): Refusal | undefined {
  if (extensions.some(({ type }) => type === NAME_CONSTRAINTS)) {
    return new Refusal(
      'name_constraints',
      `certificate ${label} has name constraints, which cannot be applied to member names: use a CA without them`,
    );
  }
  const unknown = extensions.find(
    ({ type, critical }) => critical && !UNDERSTOOD_EXTENSIONS.has(type),
  );
  return (
    unknown &&
    new Refusal(
      'critical_extension',
      `certificate ${label} has the unknown critical extension ${unknown.type.slice(0, 80)}: issue it without, or not critical`,
    )
  );
}

/** What holds for every certificate on a path. */
export function checkCertificate(certificate: Certificate, now: number): Refusal | undefined {
  return (
    checkDates(certificate, now) ?? checkExtendedUsage(certificate) ?? checkExtensions(certificate)
  );
}

/** What holds where `issuer` has signed `child`, with `intermediates` CAs between it and the leaf. */
export function checkIssuer(
  issuer: Certificate,
  child: Certificate,
  intermediates: number,
): Refusal | undefined {
  const signed = `certificate ${issuer.label} signed ${child.label}`;
  if (!child.strongSignature) {
    return new Refusal(
      'weak_signature',
      `${signed} with SHA-1, MD5 or another weak signature algorithm: sign it with SHA-256 or better`,
    );
  }
  if (!issuer.isCa) {
    return new Refusal(
      'not_a_ca',
      `${signed} but is not a CA: its basic constraints must say CA:TRUE`,
    );
  }
  if (!issuer.maySignCertificates) {
    return new Refusal(
      'key_usage',
      `${signed} but its key usage lacks certSign: issue the CA with it`,
    );
  }
  if (intermediates <= issuer.pathLength) return undefined;
  return new Refusal(
    'path_length',
    `${signed}, which passes its path length of ${issuer.pathLength}: use fewer intermediate CAs`,
  );
}
