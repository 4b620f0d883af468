// Strict DER leaves two readers no room to disagree. This checks that they did not, on every fact
// that OpenSSL can be asked for, so that a fault in either one refuses a certificate.
import type { KeyObject, X509Certificate as OpenSslCertificate } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { valuesIn } from './names.js';
import type { Statement } from './strict-reader.js';

/**
 * Reads `Jan  1 00:00:00 2020 GMT`. Go writes an unset date as the year 1, which JavaScript takes
 * for another year, so all times before 1970 count as one.
 */
function timeOf(text: string): number {
  return Number(/ (\d+) GMT$/.exec(text)?.[1]) < 1970 ? 0 : Date.parse(text);
}

export function checkAgreement(
  stated: Omit<Statement, 'spki'>,
  publicKey: KeyObject,
  native: OpenSslCertificate,
): void {
  const facts: [what: string, ours: unknown, theirs: unknown][] = [
    ['key', true, publicKey.equals(native.publicKey)],
    ['subject', stated.commonNames, valuesIn(native.subject, 'CN')],
    ['subject', stated.organizations, valuesIn(native.subject, 'O')],
    ['issuer', stated.issuerCommonNames, valuesIn(native.issuer, 'CN')],
    ['dates', Math.max(0, stated.notBefore), timeOf(native.validFrom)],
    ['dates', Math.max(0, stated.notAfter), timeOf(native.validTo)],
    ['constraints', stated.isCa && stated.maySignCertificates, native.ca],
    // Node's `keyUsage` holds the extended usages.
    ['usages', stated.extendedUsages, native.keyUsage],
  ];
  const disputed = facts.find(([, ours, theirs]) => !isDeepStrictEqual(ours, theirs));
  if (disputed) throw new Error(`its ${disputed[0]} can be read in two ways`);
}
