// What publish says: where the keys came from, what changed, and how to switch the issuer safely.
import { shellWord } from '#api';
import { privateReason } from '../doctor/reach.js';
import { VERIFIERS_KEEP_KEYS } from '../policy/effects.js';
import { hostOf } from '../proxy/choose.js';
import type { Outcome } from './round.js';
import { clusterName } from './sources.js';

export interface Publication extends Outcome {
  dryRun: boolean;
  /** The files and URLs that were given. */
  sources: string[];
  jwksUri: string;
  /** What kube-apiserver ends up with. Setting them in one step breaks every existing token. */
  apiServerFlags: string[];
  /** The flags for each of two rollouts, in order. Empty if the cluster has this issuer already. */
  apiServerSteps: string[][];
}

const UNKNOWN_ISSUER = 'PRESENT_ISSUER';

const issuerFlag = (issuer: string): string => `--service-account-issuer=${issuer}`;
const count = ({ length }: unknown[]): string => `${length} key${length === 1 ? '' : 's'}`;

export function publicationOf(outcome: Outcome, sources: string[], dryRun: boolean): Publication {
  const { issuer, cluster } = outcome;
  const jwksUri = `${issuer.replace(/\/+$/, '')}/openid/v1/jwks`;
  const [next, jwks] = [issuerFlag(issuer), `--service-account-jwks-uri=${jwksUri}`];
  const present = issuerFlag(cluster?.issuer ?? UNKNOWN_ISSUER);
  // With one rollout, an updated server would sign tokens that the others still refuse.
  const steps = [
    [present, next],
    [next, present, jwks],
  ];
  const apiServerSteps = present === next ? [] : steps;
  return { ...outcome, dryRun, sources, jwksUri, apiServerFlags: [next, jwks], apiServerSteps };
}

export function describeKeys(publication: Publication): string[] {
  const { dryRun, sources, cluster, namespace, name, kids, added, withdrawn, keptOut } =
    publication;
  const [published, withdrew] = dryRun
    ? ['Would publish', 'Would withdraw']
    : ['Published', 'Withdrew'];
  const remark = (kid: string): string => {
    const at = publication.withdrawing.find((each) => each.kid === kid)?.at;
    if (at) return ` (absent from the sources: it is withdrawn after ${at})`;
    return added.includes(kid) ? ' (new)' : '';
  };
  return [
    ...sources.map((source) => `Source: ${source === '-' ? 'standard input' : source}`),
    ...(cluster ? [`Source: the cluster at ${clusterName(cluster)}`] : []),
    `${published} ${count(kids)} as ${namespace}/${name}:`,
    ...kids.map((kid) => `  ${kid}${remark(kid)}`),
    withdrawn.length === 0
      ? `${withdrew} no key.`
      : `${withdrew} ${count(withdrawn)}, out of the JWKS unless another member publishes the same:`,
    ...withdrawn.map((kid) => `  ${kid}`),
    ...(withdrawn.length > 0 && !dryRun ? VERIFIERS_KEEP_KEYS : []),
    ...(keptOut.length > 0
      ? [`The universe's policy keeps ${count(keptOut)} out of the JWKS:`]
      : []),
    ...keptOut.map((kid) => `  ${kid}`),
    ...(dryRun ? ['Nothing was changed.'] : []),
  ];
}

/** Something outside the cluster may already trust such an issuer. */
const isPublic = (issuer: string = ''): boolean =>
  issuer.startsWith('https://') &&
  URL.canParse(issuer) &&
  privateReason(hostOf(new URL(issuer)), []) === undefined;

export function describeIssuer(publication: Publication): string[] {
  const { issuer, namedIssuers, cluster, apiServerSteps } = publication;
  const heading = ['', `Issuer: ${issuer}`, ''];
  const [accept, sign] = apiServerSteps.map((flags) =>
    flags.map((flag) => `     ${shellWord(flag)}`),
  );
  if (!accept || !sign)
    return [...heading, 'The cluster already signs its tokens with this issuer.'];
  // A trial on one machine has no API server to change.
  if (!cluster && new URL(issuer).hostname === 'localhost') return heading.slice(0, -1);
  const keep = [
    'If clouds already trust the present issuer, you can keep it: have the operator serve it with',
    '"discovery-server --issuer", or use "discoveryctl mirror". Otherwise:',
    '',
  ];
  const lookUp = [
    `${UNKNOWN_ISSUER} is kube-apiserver's first --service-account-issuer.`,
    'If that is the issuer above already, you are done.',
  ];
  return [
    ...heading,
    ...(namedIssuers.includes(issuer) ? [] : namedIssuers).map(
      (name) =>
        `This universe is also served as ${name}. For the steps to that one, give it to --issuer.`,
    ),
    ...(isPublic(cluster?.issuer) ? keep : []),
    "Do not just replace kube-apiserver's issuer: it would refuse every existing token.",
    ...(cluster?.issuer === undefined ? lookUp : []),
    'Finish each step on every API server (1.22 or later) before you start the next.',
    '',
    '1. Accept the new issuer. The first one signs, so the present one stays first:',
    ...accept,
    '2. Have whatever trusts the present issuer trust the new one too. Then sign with it:',
    ...sign,
    '3. Leave the second issuer in place until every pod has restarted and no older token is in use.',
    '',
    'If --api-audiences is set, leave it as it is. If not, it follows the list of issuers, so the',
    'audience of existing tokens stays valid only while their issuer is listed.',
  ];
}
