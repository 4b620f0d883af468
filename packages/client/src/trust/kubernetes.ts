// Another cluster's API server as the verifier, through its structured authentication configuration.
import { dump } from 'js-yaml';
import { isWildcard, script, type Grant, type Recipe } from './recipe.js';

const audienceOf = ({ audience }: Grant): string => audience ?? 'kubernetes';

/** A token that passes every check that comes before its signature, and names a key that nobody has. */
function tokenWithUnknownKid(grant: Grant): string {
  const header = { alg: 'RS256', kid: 'no-such-key' };
  const claims = { iss: grant.issuer, aud: audienceOf(grant), sub: 'nobody', exp: 2 ** 32 };
  return [JSON.stringify(header), JSON.stringify(claims), 'unsigned']
    .map((part) => Buffer.from(part).toString('base64url'))
    .join('.');
}

export const kubernetes: Recipe = {
  wildcards: true,

  trust(grant) {
    const { issuer, issuerName, accounts, serverCa } = grant;
    const expression = accounts
      .map((account) =>
        isWildcard(account)
          ? `claims.sub.startsWith("${account.subject.slice(0, -1)}")`
          : `claims.sub == "${account.subject}"`,
      )
      .join(' || ');
    const authenticator = {
      issuer: {
        url: issuer,
        audiences: [audienceOf(grant)],
        ...(serverCa && { certificateAuthority: serverCa }),
      },
      claimValidationRules: [{ expression, message: 'this service account is not trusted' }],
      // Without a prefix, the other cluster's accounts would have the rights of this one's.
      claimMappings: { username: { claim: 'sub', prefix: `${issuerName}:` } },
    };
    const configuration = {
      apiVersion: 'apiserver.config.k8s.io/v1',
      kind: 'AuthenticationConfiguration',
      jwt: [authenticator],
    };
    return `# Give this file to every kube-apiserver of the trusting cluster, with --authentication-config.
# If they have such a file, add the entry under jwt to it. Before Kubernetes 1.34, write v1beta1 for v1.
# An account has no rights yet. Its user name is ${issuerName}:system:serviceaccount:NAMESPACE:NAME.
${dump(configuration, { lineWidth: -1 }).trimEnd()}`;
  },

  dropKeys: (grant) =>
    script(
      `# kube-apiserver fetches the keys again only for a token with an unknown kid, and only once its copy
# is older than the issuer's max-age. This sends such a token, waits that long, and sends it again.
# Each API server has its own copy, so run this with kubectl pointed at each, or restart them all.
# The token is for the audience ${audienceOf(grant)}, which must be the one that the cluster expects.`,
      `ask() {
  kubectl create --raw /apis/authentication.k8s.io/v1/tokenreviews -f - >/dev/null <<'JSON'
${JSON.stringify({ apiVersion: 'authentication.k8s.io/v1', kind: 'TokenReview', spec: { token: tokenWithUnknownKid(grant) } })}
JSON
}`,
      'ask\necho "Waiting ${MAX_AGE:=300} seconds"\nsleep "$MAX_AGE"\nask',
    ),

  pod: (grant) => ({ image: 'curlimages/curl', audience: audienceOf(grant), env: {} }),
};
