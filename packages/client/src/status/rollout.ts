// How far a cluster has come in changing its issuer, and what its owner does next.
import { isObject, shellWord, tryParseJson } from '#api';
import { fetchAnswer } from '../http.js';
import { logIn } from '../kubeconfig/connection.js';
import { kubeconfigPaths } from '../kubeconfig/select.js';
import { podConnection, type Cluster } from '../publish/sources.js';

/** The last round that the API server has finished: 1 accepts the issuer, and 2 signs as it. */
export type Round = 0 | 1 | 2;

/**
 * A cluster's discovery document names only the issuer that signs. But a token's default audiences
 * are all the issuers, unless --api-audiences is set, and a dry run of a token request shows them.
 */
async function defaultAudiences(
  kubeconfig: string | undefined,
  { context }: Cluster,
): Promise<unknown[]> {
  const connection =
    context === undefined
      ? podConnection(process.env)
      : await logIn(kubeconfigPaths(kubeconfig), context);
  const { body } = await fetchAnswer(connection, {
    method: 'POST',
    path: '/api/v1/namespaces/default/serviceaccounts/default/token?dryRun=All',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({
      apiVersion: 'authentication.k8s.io/v1',
      kind: 'TokenRequest',
      spec: { expirationSeconds: 600 },
    }),
  });
  const answer = tryParseJson(body.toString());
  const audiences = isObject(answer) && isObject(answer.spec) && answer.spec.audiences;
  return Array.isArray(audiences) ? (audiences as unknown[]) : [];
}

/** Undefined if the cluster does not show enough to tell. */
export async function roundOf(
  cluster: Cluster,
  kubeconfig: string | undefined,
  issuer: string,
): Promise<Round | undefined> {
  if (cluster.issuer === undefined) return undefined;
  if (cluster.issuer === issuer) return 2;
  const audiences = await defaultAudiences(kubeconfig, cluster).catch((): unknown[] => []);
  // Audiences that follow the issuers start with the one that signs.
  if (audiences[0] !== cluster.issuer) return undefined;
  return audiences.includes(issuer) ? 1 : 0;
}

export function describeRound(
  round: Round | undefined,
  { issuer: present }: Cluster,
  issuer: string,
): string[] {
  if (present === undefined)
    return ['The cluster does not show its issuer to this login, so its round is not known.'];
  if (round === 2) return ['The cluster signs as this issuer: both rounds of the change are done.'];
  const flags = (first: string, second: string, ...more: string[]): string[] =>
    [`--service-account-issuer=${first}`, `--service-account-issuer=${second}`, ...more].map(
      (flag) => `  ${shellWord(flag)}`,
    );
  const accept = flags(present, issuer);
  const jwks = `--service-account-jwks-uri=${issuer.replace(/\/$/, '')}/openid/v1/jwks`;
  const sign = flags(issuer, present, jwks);
  if (round === 0)
    return [
      'The cluster does not accept this issuer yet. Next is round 1, on every API server:',
      ...accept,
    ];
  if (round === 1)
    return [
      'The API server that answered has finished round 1: it accepts this issuer.',
      'Once every API server has, and verifiers trust this issuer, next is round 2:',
      ...sign,
    ];
  return [
    'The cluster does not sign as this issuer, and does not show whether it accepts it.',
    'Round 1, unless every API server has these flags already:',
    ...accept,
    'Then round 2:',
    ...sign,
  ];
}
