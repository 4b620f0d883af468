// Checks of the issuer's URL and its two documents. No I/O.
import {
  checkKey,
  findPrivateMaterial,
  isObject,
  PUBLISHED_PARAMETERS,
  quote,
  type JsonObject,
  type Jwk,
} from '#api';
import { differsBySlash, fail, ok, ON_PURPOSE, orOk, show, warn, type Finding } from './finding.js';

/** A published key that can verify a signature. */
export interface SigningKey {
  jwk: Jwk & { alg: string };
  /** As published: either may be missing. */
  kid: string | undefined;
  alg: string | undefined;
}

export function checkUrl(issuer: string): Finding {
  const url = new URL(issuer);
  if (url.protocol !== 'https:')
    return fail('url', 'the issuer is not an https URL', 'serve it over HTTPS');
  if (/[?#\s]/.test(issuer) || url.username) {
    return fail(
      'url',
      'the issuer has a query, a fragment, a user or a space',
      'use only a host and a path',
    );
  }
  const suffix = /(\.well-known\/openid-configuration|openid\/v1\/jwks)\/?$/.exec(issuer)?.[0];
  return suffix
    ? fail('url', 'this is the URL of a document, not of the issuer', `leave out ${quote(suffix)}`)
    : ok('url', issuer);
}

export function checkIssuer(issuer: string, { issuer: stated }: JsonObject): Finding {
  if (stated === issuer) return ok('issuer', 'the document names exactly this issuer');
  if (differsBySlash(stated, issuer)) {
    const cure = `give ${show(stated)} to the verifier and to doctor: that is the issuer`;
    return fail(
      'issuer',
      `the document's issuer is ${show(stated)}, which differs in its final slash`,
      cure,
    );
  }
  const cure = `verifiers fetch the document from the issuer and compare the two exactly: have it name ${quote(issuer)} (on this server, with --public-url or --issuer; in a bucket, with "discoveryctl mirror --as"), or serve it at the URL that it names and use that one`;
  return fail('issuer', `the document's issuer is ${show(stated)}, not ${quote(issuer)}`, cure);
}

export function jwksUriOf({ jwks_uri: uri }: JsonObject): string | undefined {
  return typeof uri === 'string' && uri.startsWith('https://') && URL.canParse(uri)
    ? uri
    : undefined;
}

export function algorithmsOf({
  id_token_signing_alg_values_supported: list,
}: JsonObject): unknown[] {
  return Array.isArray(list) ? list : [];
}

export function checkFields(document: JsonObject): Finding[] {
  const lists = [
    'response_types_supported',
    'subject_types_supported',
    'id_token_signing_alg_values_supported',
  ];
  const missing = lists.filter(
    (name) => !Array.isArray(document[name]) || document[name].length === 0,
  );
  return orOk(
    [
      !jwksUriOf(document) &&
        fail(
          'fields',
          `jwks_uri is ${show(document.jwks_uri)}`,
          'set it to the https URL of the key set',
        ),
      ...missing.map((name) =>
        fail(
          'fields',
          `${name} is missing or empty`,
          'add it: OpenID Connect Discovery requires it',
        ),
      ),
    ],
    'fields',
    'the required fields are present',
  );
}

async function examine(key: JsonObject): Promise<SigningKey | string> {
  const mistyped = PUBLISHED_PARAMETERS.find(
    (name) => name in key && typeof key[name] !== 'string',
  );
  if (mistyped) return `its ${mistyped} is not a string`;
  const jwk = key as Jwk;
  const verdict = await checkKey(jwk);
  if (!verdict.usable) return verdict.reason;
  const loose = (['n', 'e', 'x', 'y'] as const).find((name) => /[^\w-]/.test(jwk[name] ?? ''));
  return loose
    ? `its ${loose} is padded or standard base64, not base64url`
    : { jwk: verdict.jwk, kid: jwk.kid, alg: jwk.alg };
}

export async function checkKeys(
  jwks: JsonObject,
  advertised: unknown[],
): Promise<{ findings: Finding[]; keys: SigningKey[] }> {
  const findings: Finding[] = [];
  const keys: SigningKey[] = [];
  const secret = findPrivateMaterial(jwks);
  if (secret)
    findings.push(
      fail(
        'keys',
        `${secret.field} holds ${secret.what}`,
        'anyone can now forge tokens: sign with a new key, and withdraw this one at once',
      ),
    );

  const published = Array.isArray(jwks.keys) ? (jwks.keys as unknown[]) : [];
  for (const [index, key] of published.entries()) {
    if (isObject(key) && key.use === 'enc') continue;
    const result = isObject(key) ? await examine(key) : 'it is not an object';
    const which = `key ${index + 1}${isObject(key) && key.kid ? ` (kid ${show(key.kid)})` : ''}`;
    if (typeof result === 'string') {
      findings.push(
        fail(
          'keys',
          `${which} is not usable: ${result}`,
          'correct or remove it: one malformed key makes some verifiers reject them all',
        ),
      );
      continue;
    }
    const { kid, jwk } = result;
    if (!kid)
      findings.push(warn('keys', `${which} has no kid`, 'give it the kid that its tokens carry'));
    if (
      kid &&
      keys.some((other) => other.kid === kid && (other.jwk.n ?? other.jwk.x) !== (jwk.n ?? jwk.x))
    ) {
      findings.push(
        fail('keys', `${which} shares its kid with a different key`, 'give each key its own kid'),
      );
    }
    if (advertised.length > 0 && !advertised.includes(jwk.alg)) {
      findings.push(
        warn(
          'keys',
          `${which} is for ${jwk.alg}, which the document does not list`,
          'add it to id_token_signing_alg_values_supported',
        ),
      );
    }
    keys.push(result);
  }
  if (keys.length === 0 && findings.length === 0) {
    findings.push(
      fail(
        'keys',
        'the key set has no signing keys',
        `unless they were ${ON_PURPOSE}, which "discoveryctl status" shows, publish them`,
      ),
    );
  }
  return { findings: orOk(findings, 'keys', `${keys.length} usable: ${listKids(keys)}`), keys };
}

export function listKids(keys: SigningKey[]): string {
  const shown = keys.slice(0, 10).map(({ kid }) => (kid === undefined ? '(no kid)' : quote(kid)));
  return (
    (shown.join(', ') || 'none') +
    (keys.length > shown.length ? ` and ${keys.length - shown.length} more` : '')
  );
}
