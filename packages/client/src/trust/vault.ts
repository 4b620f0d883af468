// A JWT mount has one configuration, so each issuer gets a mount of its own: writing a second
// issuer to a shared one would cut off the first cluster, and hand its roles to the second.
import { hcl, ONCE_PER_ISSUER, shell, type Grant, type Recipe } from './recipe.js';

const AUDIENCE = 'vault';
/** All that kube-apiserver signs with. Some versions of Vault default to the first alone. */
const ALGORITHMS = ['RS256', 'ES256', 'ES384', 'ES512'];

const use = ({ issuerName, accountName }: Grant): string[] => [
  `# Write the policy ${accountName}, and give the pod a token for the audience ${AUDIENCE}.`,
  `# It logs in with: vault write auth/${issuerName}/login role=${accountName} jwt=@TOKEN_FILE`,
  '# If the issuer has a private CA, add oidc_discovery_ca_pem beside oidc_discovery_url.',
];

export const vault: Recipe = {
  commands(grant) {
    const { issuer, subject, issuerName: mount, accountName } = grant;
    return [
      ...shell`vault read sys/auth/${mount}/tune >/dev/null 2>&1 || vault auth enable -path=${mount} jwt`,
      ...shell`vault write auth/${mount}/config jwt_supported_algs=${ALGORITHMS.join()}
        oidc_discovery_url=${issuer}
        bound_issuer=${issuer}`,
      ...shell`vault write auth/${mount}/role/${accountName}
        role_type=jwt user_claim=sub bound_audiences=${AUDIENCE} bound_subject=${subject}
        token_policies=${accountName}`,
      '',
      ...use(grant),
    ];
  },

  terraform(grant) {
    const { issuer, subject, issuerName: mount, accountName } = grant;
    return `${ONCE_PER_ISSUER}
resource "vault_jwt_auth_backend" "${mount}" {
  path               = "${mount}"
  oidc_discovery_url = ${hcl(issuer)}
  bound_issuer       = ${hcl(issuer)}
  jwt_supported_algs = [${ALGORITHMS.map(hcl).join(', ')}]
}

resource "vault_jwt_auth_backend_role" "${accountName}" {
  backend         = vault_jwt_auth_backend.${mount}.path
  role_name       = "${accountName}"
  role_type       = "jwt"
  user_claim      = "sub"
  bound_subject   = ${hcl(subject)}
  bound_audiences = ["${AUDIENCE}"]
  token_policies  = ["${accountName}"]
}
`
      .split('\n')
      .concat(use(grant));
  },
};
