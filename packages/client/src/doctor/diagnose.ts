import { checkClouds } from './clouds.js';
import {
  algorithmsOf,
  checkFields,
  checkIssuer,
  checkKeys,
  checkUrl,
  jwksUriOf,
} from './documents.js';
import { Fetcher } from './fetcher.js';
import { fail, type Finding } from './finding.js';
import { checkToken } from './token.js';

/** Follows a verifier's steps, and goes on past a fault for as long as there is more to learn. */
export async function diagnose(
  issuer: string,
  serverCa: string | undefined,
  token: string | undefined,
): Promise<Finding[]> {
  const url = checkUrl(issuer);
  const findings = [url];
  const stop = (): Finding[] =>
    token === undefined
      ? findings
      : [
          ...findings,
          fail('token', 'it cannot be verified without the keys', 'cure the fault above first'),
        ];
  if (url.status === 'fail') return stop();

  const fetcher = new Fetcher(serverCa, findings);
  const documentUrl = `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
  const document = await fetcher.json('discovery', documentUrl);
  if (!document) return stop();
  findings.push(checkIssuer(issuer, document), ...checkFields(document));

  const jwksUri = jwksUriOf(document);
  const jwks = jwksUri && (await fetcher.json('jwks', jwksUri));
  if (!jwks) return stop();
  const advertised = algorithmsOf(document);
  const { keys, findings: keyFindings } = await checkKeys(jwks, advertised);
  return [
    ...findings,
    ...keyFindings,
    ...checkClouds({
      issuer,
      keys,
      entries: Array.isArray(jwks.keys) ? jwks.keys : [],
      privateCa: serverCa !== undefined,
      slowest: fetcher.slowest,
      speaksTls12: await fetcher.speaksTls12(documentUrl),
    }),
    ...(token === undefined ? [] : await checkToken(token, issuer, keys, advertised)),
  ];
}
