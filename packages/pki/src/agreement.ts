// Strict DER leaves two readers no room to disagree. This checks that they did not, on every fact
// that OpenSSL can be asked for, so that a fault in either one refuses a certificate.
import type { KeyObject, X509Certificate as OpenSslCertificate } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Statement } from './strict-reader.js';

type Values = string | string[] | undefined;
type Name = Record<string, Values> | undefined;

const listOf = (values: Values): string[] => [values ?? []].flat();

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
  const seen = native.toLegacyObject();
  const [subject, issuer] = [seen.subject, seen.issuer] as unknown as Name[];
  const facts: [what: string, ours: unknown, theirs: unknown][] = [
    ['key', true, publicKey.equals(native.publicKey)],
    ['subject', stated.commonNames, listOf(subject?.CN)],
    ['subject', stated.organizations, listOf(subject?.O)],
    ['issuer', stated.issuerCommonNames, listOf(issuer?.CN)],
    ['dates', Math.max(0, stated.notBefore), timeOf(seen.valid_from)],
    ['dates', Math.max(0, stated.notAfter), timeOf(seen.valid_to)],
    ['constraints', stated.isCa && stated.maySignCertificates, native.ca],
    ['usages', stated.extendedUsages, seen.ext_key_usage],
  ];
  const disputed = facts.find(([, ours, theirs]) => !isDeepStrictEqual(ours, theirs));
  if (disputed) throw new Error(`its ${disputed[0]} can be read in two ways`);
}
