import { compactVerify, type JWTPayload } from 'jose';
import { formatAge, quote } from '#api';
import { listKids, type SigningKey } from './documents.js';
import {
  differsBySlash,
  fail,
  NEW_ISSUER,
  ON_PURPOSE,
  orOk,
  show,
  type Finding,
} from './finding.js';
import type { Token } from './token-file.js';

/** A plain publish would withdraw the member's other keys. */
const ADD = '"discoveryctl publish --add"';

/** How many base64url characters a signature by this key has. */
function signatureLength({ jwk: { n, x = '' } }: SigningKey): number {
  return n?.length ?? Math.ceil((Buffer.from(x, 'base64url').length * 2 * 4) / 3);
}

export async function isSignedBy(
  token: string,
  { jwk, alg }: Omit<SigningKey, 'kid'>,
): Promise<boolean> {
  // A key that names no algorithm may be used with any that suits it.
  return compactVerify(token, { ...jwk, alg }).then(
    () => true,
    () => false,
  );
}

async function checkSignature(
  { text: token, header: { alg, kid } }: Token,
  keys: SigningKey[],
  advertised: unknown[],
): Promise<Finding | undefined> {
  if (typeof alg !== 'string' || /^(none|HS)/i.test(alg)) {
    return fail(
      'token',
      `its algorithm is ${show(alg)}, which no public key can verify`,
      'sign tokens with RS256 or ES256',
    );
  }
  const verdicts = await Promise.all(keys.map((key) => isSignedBy(token, key)));
  const signers = keys.filter((_, index) => verdicts[index]);
  const named = keys.find((key) => key.kid === kid);
  if (signers.some((key) => key.kid === kid)) {
    if (advertised.length === 0 || advertised.includes(alg)) return undefined;
    return fail(
      'token',
      `its algorithm ${quote(alg)} is not among those that the document lists`,
      `add it to id_token_signing_alg_values_supported; on this server, give ${ADD} the key as a JWK with this alg`,
    );
  }
  const itsKid = kid === undefined ? 'it has no kid' : `its kid is ${show(kid)}`;
  if (signers.length > 0) {
    return fail(
      'token',
      `${itsKid}, but the key that signed it is published as ${listKids(signers)}`,
      kid === undefined
        ? 'have the signer put a kid in its tokens, as kube-apiserver does'
        : `publish that key under the token's kid too: give ${ADD} a JWK with that kid`,
    );
  }
  if (!named) {
    const cure = `first see with "discoveryctl status" whether the key was ${ON_PURPOSE}, since it must then stay out. If it was not, publish the key that signed it, with ${ADD}`;
    return fail(
      'token',
      `${itsKid}, which is not published; the published kids are ${listKids(keys)}`,
      cure,
    );
  }
  if (await isSignedBy(token, { ...named, alg })) {
    return fail(
      'token',
      `its algorithm is ${quote(alg)}, but key ${show(kid)} is for ${named.jwk.alg}`,
      `publish the key with the token's algorithm: give ${ADD} a JWK with that alg`,
    );
  }
  const [length, expected] = [token.length - token.lastIndexOf('.') - 1, signatureLength(named)];
  if (length !== expected && named.jwk.alg === alg) {
    return fail(
      'token',
      `its signature has ${length} characters, and one by key ${show(kid)} has ${expected}`,
      'copy the token again, whole and with nothing after it; if that changes nothing, another key signed it',
    );
  }
  return fail(
    'token',
    `its signature does not match the published key ${show(kid)}`,
    'the token was altered, or another key was published under this kid',
  );
}

function checkClaims({ iss, exp, nbf, aud, sub }: JWTPayload, issuer: string): (Finding | false)[] {
  const now = Date.now();
  const slash = differsBySlash(iss, issuer)
    ? ', which differs in its final slash'
    : `, not ${quote(issuer)}`;
  const issuerCure =
    iss === 'kubernetes/serviceaccount'
      ? 'this is a legacy token from a Secret: use a projected token, or "kubectl create token"'
      : `have the cluster sign as ${quote(issuer)}, and get a new token. ${NEW_ISSUER}`;
  return [
    iss !== issuer && fail('token', `its issuer is ${show(iss)}${slash}`, issuerCure),
    typeof exp !== 'number' &&
      fail('token', 'it has no expiry time', 'use a token with an exp claim'),
    typeof exp === 'number' &&
      exp * 1000 <= now &&
      fail(
        'token',
        `it expired ${formatAge(now - exp * 1000)} ago`,
        'get a new token, and read its file again for each use',
      ),
    typeof nbf === 'number' &&
      nbf * 1000 > now &&
      fail(
        'token',
        `it is not valid for another ${formatAge(nbf * 1000 - now)}`,
        "check the clocks here and on the cluster's control plane",
      ),
    (!aud || aud.length === 0) &&
      fail('token', 'it has no audience', 'request it with the audience that the verifier expects'),
    !sub && fail('token', 'it has no subject', 'use a service-account token'),
  ];
}

/** Names every reason for which a verifier would refuse the token. The token itself is never shown. */
export async function checkToken(
  token: Token,
  issuer: string,
  keys: SigningKey[],
  advertised: unknown[],
  cloudsReach: boolean,
): Promise<Finding[]> {
  const { claims } = token;
  const findings = [await checkSignature(token, keys, advertised), ...checkClaims(claims, issuer)];
  return orOk(
    findings,
    'token',
    `verified: subject ${show(claims.sub)}, audience ${show(claims.aud)}${cloudsReach ? '' : ' (from here, not from a cloud)'}`,
  );
}
