// This folder checks any OIDC issuer as a verifier would. Every fault that it finds comes with a cure.
import { sameOrigin } from '../universe-url.js';
import { observeTls } from './chain.js';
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
import { whyUnreachable } from './reach.js';
import { readToken } from './token-file.js';
import { checkToken } from './token.js';

/** Follows a verifier's steps, and goes on past a fault for as long as there is more to learn. */
export async function diagnose(
  issuer: string,
  serverCa: string | undefined,
  tokenText: string | undefined,
): Promise<Finding[]> {
  const url = checkUrl(issuer);
  const findings = [url];
  const stop = (): Finding[] =>
    tokenText === undefined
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
  const { token, finding } = tokenText === undefined ? {} : readToken(tokenText);
  const urls = sameOrigin(documentUrl, jwksUri) ? [documentUrl] : [documentUrl, jwksUri];
  const unreachable = (await Promise.all(urls.map(whyUnreachable))).find(Boolean);
  return [
    ...findings,
    ...keyFindings,
    ...checkClouds({
      issuer,
      keys,
      entries: Array.isArray(jwks.keys) ? jwks.keys : [],
      hosts: await Promise.all(urls.map((url) => observeTls(url))),
      unreachable,
      slowest: fetcher.slowest,
      claims: token?.claims,
    }),
    ...(finding ? [finding] : []),
    ...(token ? await checkToken(token, issuer, keys, advertised, !unreachable) : []),
  ];
}
