// A JWT mount has one configuration, so each issuer gets a mount of its own: writing a second
// issuer to a shared one would cut off the first cluster, and hand its roles to the second.
import {
  hcl,
  indent,
  isWildcard,
  paragraphs,
  script,
  sh,
  type Account,
  type Grant,
  type Recipe,
} from './recipe.js';

/** All that kube-apiserver signs with. Some versions of Vault default to the first alone. */
const ALGORITHMS = ['RS256', 'ES256', 'ES384', 'ES512'];
/** Vault's own default is 32 days, which would outlive the pod. */
const LOGIN_SECONDS = 3600;

const audienceOf = ({ audience }: Grant): string => audience ?? 'vault';

function notes(grant: Grant): string {
  const logins = grant.accounts.map(
    ({ role }) => `#   vault write auth/${grant.issuerName}/login role=${role} jwt=@TOKEN_FILE`,
  );
  return `# Each role has the policy of its own name, which you have yet to write. A pod with a token for
# the audience ${audienceOf(grant)} logs in with:\n${logins.join('\n')}`;
}

function mountStep({ issuer, issuerName: mount, serverCa }: Grant): string {
  const [ca, pem] = serverCa
    ? [" oidc_discovery_ca_pem=- <<'PEM'", `\n${serverCa.trim()}\nPEM`]
    : ['', ''];
  const cure = serverCa
    ? 'Check that it can reach the issuer, that keys are published, and that --server-ca is the CA of the issuer.'
    : 'Check that it can reach the issuer, and that keys are published. For a private CA, add --server-ca.';
  return `${sh`vault read sys/auth/${mount}/tune >/dev/null 2>&1 ||
  vault auth enable -path=${mount} -description=${issuer} jwt
if ! vault write auth/${mount}/config jwt_supported_algs=${ALGORITHMS.join()} \\
  oidc_discovery_url=${issuer} \\
  bound_issuer=${issuer}`}${ca}; then${pem}
  ${sh`echo ${`Vault did not take the issuer. ${cure}`} >&2`}
  exit 1
fi`;
}

function roleStep(grant: Grant, account: Account): string {
  const { role, subject } = account;
  const command = `vault write auth/${grant.issuerName}/role/${role}`;
  if (!isWildcard(account))
    return `${command} \\
  role_type=jwt user_claim=sub bound_audiences=${audienceOf(grant)} bound_subject=${subject} \\
  token_ttl=${LOGIN_SECONDS} token_max_ttl=${LOGIN_SECONDS} token_policies=${role}`;
  // Vault takes a map only as JSON.
  const settings = {
    role_type: 'jwt',
    user_claim: 'sub',
    bound_audiences: [audienceOf(grant)],
    bound_claims_type: 'glob',
    bound_claims: { sub: subject },
    token_ttl: LOGIN_SECONDS,
    token_max_ttl: LOGIN_SECONDS,
    token_policies: [role],
  };
  return `${command} - <<'JSON'\n${JSON.stringify(settings, null, 2)}\nJSON`;
}

function mountBlock({ issuer, issuerName: mount, serverCa }: Grant): string {
  const ca = serverCa ? `\n\n  oidc_discovery_ca_pem = <<-PEM\n${indent(serverCa, 4)}\n  PEM` : '';
  return `resource "vault_jwt_auth_backend" "${mount}" {
  path               = "${mount}"
  description        = ${hcl(issuer)}
  oidc_discovery_url = ${hcl(issuer)}
  bound_issuer       = ${hcl(issuer)}
  jwt_supported_algs = [${ALGORITHMS.map(hcl).join(', ')}]${ca}
}`;
}

function roleBlock(grant: Grant, account: Account): string {
  const [{ role, subject }, mount] = [account, grant.issuerName];
  const binding = isWildcard(account)
    ? `bound_claims_type = "glob"\n  bound_claims      = { sub = ${hcl(subject)} }`
    : `bound_subject = ${hcl(subject)}`;
  return `resource "vault_jwt_auth_backend_role" "${role}" {
  backend         = ${grant.existing ? hcl(mount) : `vault_jwt_auth_backend.${mount}.path`}
  role_name       = "${role}"
  role_type       = "jwt"
  user_claim      = "sub"
  bound_audiences = [${hcl(audienceOf(grant))}]
  token_policies  = ["${role}"]
  token_ttl       = ${LOGIN_SECONDS}
  token_max_ttl   = ${LOGIN_SECONDS}

  ${binding}
}`;
}

export const vault: Recipe = {
  wildcards: true,

  trust: (grant) =>
    script(notes(grant), mountStep(grant), ...grant.accounts.map((each) => roleStep(grant, each))),

  terraform: (grant) =>
    paragraphs(
      notes(grant),
      !grant.existing && mountBlock(grant),
      ...grant.accounts.map((each) => roleBlock(grant, each)),
    ),

  // The keys go first. Otherwise the holder of the old key could log in again between the two steps.
  dropKeys: ({ issuerName: mount }) =>
    script(
      `# Vault forgets its keys when the mount's configuration is written, so this writes it back unchanged.
# It then revokes every token that the mount gave out, and pods must log in again.`,
      `CONFIG=$(vault read -format=json -field=data auth/${mount}/config)
if ! printf %s "$CONFIG" | vault write auth/${mount}/config -; then
  echo 'Vault still has the old keys. If the issuer is gone for good, run: vault auth disable ${mount}' >&2
  exit 1
fi
vault lease revoke -sync -prefix auth/${mount}/`,
    ),

  pod: (grant, { role }) => ({
    image: 'hashicorp/vault',
    audience: audienceOf(grant),
    env: { VAULT_ADDR: '${VAULT_ADDR}', MOUNT: grant.issuerName, ROLE: role },
  }),
};
