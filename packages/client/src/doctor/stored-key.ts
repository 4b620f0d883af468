// Why a token's key is not in the JWKS, as only a member can see it.
import { checkKey, messageOf, quote, type DiscoveryEndpoint, type PolicySpec } from '#api';
import { DiscoveryClient } from '../client.js';
import type { Connection } from '../http.js';
import { sameMaterial } from '../keys/parse.js';
import { issuerNames } from '../named-issuer.js';
import { readPolicy } from '../policy/client.js';
import { nameMatches } from '../policy/edits.js';
import { universeIn } from '../universe-url.js';
import { fail, ok, warn, type Finding } from './finding.js';
import type { Token } from './token-file.js';
import { isSignedBy } from './token.js';

const ifWithdrawn = (kid: string): string =>
  `sign with a new key; or, if it never leaked, run "discoveryctl policy remove withdrawnKeys -- ${kid}"`;

/** The cause and its cure. Who sent a key is hidden from members, so the last one is an inference. */
function causeIn(
  policy: PolicySpec | undefined,
  { metadata: { name } }: DiscoveryEndpoint,
  kid: string,
): [string, string] {
  if (!policy)
    return [
      'there is no policy, so it has retired or is over the limit of keys',
      'remove dead members with "discoveryctl prune", and publish it again',
    ];
  if (policy.withdrawnKeys?.includes(kid)) return ['the policy has withdrawn it', ifWithdrawn(kid)];
  if (policy.allowedKeys?.includes(kid) === false)
    return [
      "it is not among the policy's allowedKeys",
      `if it is your cluster's and never leaked, run "discoveryctl policy add allowedKeys -- ${kid}"`,
    ];
  if (policy.revoked?.some((entry) => nameMatches(entry.name ?? '', name)))
    return [
      'the policy revokes that name',
      'if the key is still secret, publish it as a member with another name',
    ];
  const publisher = policy.publishers ? ', or does not list it among the publishers' : '';
  return [
    `the policy no longer accepts the certificate that sent it, or its CA${publisher}`,
    'if the key is still secret, publish it again with a certificate that "discoveryctl policy" allows',
  ];
}

async function explain(
  client: DiscoveryClient,
  member: Connection,
  token: Token,
): Promise<Finding> {
  const published = await client.publishedKeys();
  for (const endpoint of (await client.list()).items) {
    for (const key of endpoint.spec.oidc?.keys ?? []) {
      const verdict = await checkKey(key);
      if (
        !verdict.usable ||
        !(await isSignedBy(token.text, { jwk: verdict.jwk, alg: token.header.alg }))
      )
        continue;
      if (published.some((each) => sameMaterial(each, verdict.jwk)))
        return ok('policy', "the token's key is published");
      const { namespace, name } = endpoint.metadata;
      const [cause, cure] = causeIn((await readPolicy(member))?.spec, endpoint, verdict.derivedKid);
      return fail(
        'policy',
        `the token's key is stored in ${quote(`${namespace}/${name}`)} but kept out of the JWKS: ${cause}`,
        cure,
      );
    }
  }
  const { kid } = token.header;
  if (kid !== undefined && (await readPolicy(member))?.spec.withdrawnKeys?.includes(kid))
    return fail('policy', "the policy has withdrawn the token's key", ifWithdrawn(kid));
  return ok('policy', "no member has sent the token's key, and the policy does not name its kid");
}

export async function checkStoredKey(
  member: Connection,
  issuer: string,
  token: Token,
): Promise<Finding> {
  const cure = "give --kubeconfig a present member of the issuer's universe";
  const client = new DiscoveryClient(member);
  try {
    // An issuer with no universe ID in it is a named issuer or a mirror.
    const isAnother = universeIn(issuer)
      ? universeIn(issuer) !== universeIn(member.url)
      : (await issuerNames(member, issuer)).ofAnotherUniverse;
    if (isAnother) return warn('policy', 'the kubeconfig is for another universe', cure);
    return await explain(client, member, token);
  } catch (error) {
    return warn('policy', `the stored keys cannot be read: ${messageOf(error)}`, cure);
  } finally {
    client.close();
  }
}
