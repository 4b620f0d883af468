import { quote } from '#api';

export type Check =
  | 'url'
  | 'tls'
  | 'discovery'
  | 'issuer'
  | 'fields'
  | 'jwks'
  | 'keys'
  | 'aws'
  | 'entra'
  | 'google'
  | 'token'
  | 'policy';

export interface Finding {
  check: Check;
  /** A warning matters only to some verifiers. */
  status: 'ok' | 'warn' | 'fail';
  message: string;
  cure?: string;
}

/** Replacing the flag would make kube-apiserver refuse every existing token. */
export const NEW_ISSUER =
  'To change the issuer, add the new one as the second --service-account-issuer on every API server, and only then swap the two';

/** Every cure that advises publishing a key first rules this out. */
export const ON_PURPOSE = 'revoked on purpose';

export const ok = (check: Check, message: string): Finding => ({ check, status: 'ok', message });
export const warn = (check: Check, message: string, cure: string): Finding => ({
  check,
  status: 'warn',
  message,
  cure,
});
export const fail = (check: Check, message: string, cure: string): Finding => ({
  check,
  status: 'fail',
  message,
  cure,
});

/** The findings, or else one that says all is well. */
export function orOk(
  findings: (Finding | false | undefined)[],
  check: Check,
  message: string,
): Finding[] {
  const found = findings.filter((finding) => finding !== false && finding !== undefined);
  return found.length > 0 ? found : [ok(check, message)];
}

/** Any value from a document or a token, fit for a message. */
export function show(value: unknown): string {
  return typeof value === 'string'
    ? quote(value)
    : (JSON.stringify(value)?.slice(0, 100) ?? 'missing');
}

export function differsBySlash(a: unknown, b: string): boolean {
  return typeof a === 'string' && a !== b && a.replace(/\/+$/, '') === b.replace(/\/+$/, '');
}
