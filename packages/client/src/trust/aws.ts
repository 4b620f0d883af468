import { shellWord } from '#api';
import {
  hcl,
  isWildcard,
  NOT_RUN,
  paragraphs,
  script,
  sh,
  TOKEN_FILE,
  type Account,
  type Grant,
  type Recipe,
} from './recipe.js';

const NOTES = `${NOT_RUN}
# A role has no permissions yet. With the pod identity webhook, annotate the service account with
# eks.amazonaws.com/role-arn and eks.amazonaws.com/audience. -o pod prints a whole example.`;

const KOPS =
  'kOps makes the provider with the audience amazonaws.com, and removes any other that is not in spec.serviceAccountIssuerDiscovery.additionalAudiences.';

const audienceOf = ({ audience }: Grant): string => audience ?? 'sts.amazonaws.com';

/** IAM names a provider by its issuer without the scheme. A final slash stays. */
const providerOf = ({ issuer }: Grant): string => issuer.slice('https://'.length);

/** Port 443 counts too, though URL drops it. */
export const portIn = (issuer: string): string | undefined =>
  /^https:\/\/[^/]*:(\d+)(\/|$)/i.exec(issuer)?.[1];

export const MAX_AWS_ISSUER = 255;

/** No issuer can hold this, since a URL has no angle brackets. */
const BLANK = '<BLANK>';

function trustPolicy(grant: Grant, account: Account): object {
  const audience = { [`${providerOf(grant)}:aud`]: audienceOf(grant) };
  const subject = { [`${providerOf(grant)}:sub`]: account.subject };
  return {
    Version: '2012-10-17',
    Statement: [
      {
        Effect: 'Allow',
        Principal: { Federated: BLANK },
        Action: 'sts:AssumeRoleWithWebIdentity',
        Condition: isWildcard(account)
          ? { StringEquals: audience, StringLike: subject }
          : { StringEquals: { ...audience, ...subject } },
      },
    ],
  };
}

/** A line that puts a policy into $POLICY, with a shell variable in its blank. */
const setPolicy = (policy: object, variable: string): string =>
  `POLICY=${JSON.stringify(policy).split(BLANK).map(shellWord).join(`"$${variable}"`)}`;

function providerStep(grant: Grant): string {
  const audience = audienceOf(grant);
  return sh`CALLER=$(aws sts get-caller-identity --query Arn --output text)
IAM=$(echo "$CALLER" | cut -d: -f1-5 | sed s/:sts:/:iam:/)
PROVIDER="$IAM":oidc-provider/${providerOf(grant)}
if ! AUDIENCES=$(aws iam get-open-id-connect-provider --open-id-connect-provider-arn "$PROVIDER" \\
  --query ClientIDList --output json 2>/dev/null); then
  aws iam create-open-id-connect-provider --url ${grant.issuer} --client-id-list ${audience}
elif ! echo "$AUDIENCES" | grep -qF ${JSON.stringify(audience)}; then
  echo ${`The provider exists without the audience ${audience}, so nobody could assume a role. It has:`} "$AUDIENCES" >&2
  echo 'Give one of those to "discoveryctl trust" as --audience, or add this one to the provider.' >&2
  echo ${KOPS} >&2
  exit 1
fi`;
}

function roleStep(grant: Grant, account: Account): string {
  const { role, subject } = account;
  return `# ${subject}
${setPolicy(trustPolicy(grant, account), 'PROVIDER')}
if aws iam get-role --role-name ${role} --query Role.Arn --output text 2>/dev/null; then
  aws iam update-assume-role-policy --role-name ${role} --policy-document "$POLICY"
else
  aws iam create-role --role-name ${role} --assume-role-policy-document "$POLICY" \\
    --query Role.Arn --output text
fi`;
}

/** The block that makes or finds the provider, and its address in Terraform. */
function providerBlock(grant: Grant): [block: string, address: string] {
  const { issuer, issuerName, accounts, existing } = grant;
  const [type, audience] = ['aws_iam_openid_connect_provider', audienceOf(grant)];
  // A data source is named after an account, so that each output in a folder has its own.
  const name = existing ? (accounts[0]?.role ?? issuerName) : issuerName;
  const made = `# If this provider exists, as it does with kOps, print this again with --existing.
resource "${type}" "${name}" {
  url            = ${hcl(issuer)}
  client_id_list = [${hcl(audience)}]
}`;
  const found = `data "${type}" "${name}" {
  url = ${hcl(issuer)}

  lifecycle {
    postcondition {
      condition     = contains(self.client_id_list, ${hcl(audience)})
      error_message = "The provider lacks the audience ${audience}. Choose one that it has, with --audience. ${KOPS}"
    }
  }
}`;
  return existing ? [found, `data.${type}.${name}`] : [made, `${type}.${name}`];
}

const REVOKE_OLDER_SESSIONS = {
  Version: '2012-10-17',
  Statement: [
    {
      Effect: 'Deny',
      Action: '*',
      Resource: '*',
      Condition: { DateLessThan: { 'aws:TokenIssueTime': BLANK } },
    },
  ],
};

export const aws: Recipe = {
  wildcards: true,
  privateCa: 'AWS takes no CA, only the thumbprint that "discoveryctl doctor" prints',

  problem: ({ issuer }) =>
    (issuer.length > MAX_AWS_ISSUER &&
      `AWS takes an issuer of at most ${MAX_AWS_ISSUER} characters`) ||
    (portIn(issuer) !== undefined && 'AWS takes no issuer with a port in it'),

  trust: (grant) =>
    script(NOTES, providerStep(grant), ...grant.accounts.map((each) => roleStep(grant, each))),

  terraform(grant) {
    const [block, provider] = providerBlock(grant);
    const roles = grant.accounts.map((account) => {
      const policy = JSON.stringify(trustPolicy(grant, account), null, 2)
        .replace(/^( *"[^"]*"):/gm, '$1 :')
        .replace(`"${BLANK}"`, `${provider}.arn`)
        .replaceAll('\n', '\n  ');
      return `resource "aws_iam_role" "${account.role}" {
  name = "${account.role}"
  assume_role_policy = jsonencode(${policy})
}`;
    });
    return paragraphs(NOTES, block, ...roles);
  },

  dropKeys(grant) {
    // The closing quote keeps out an issuer whose URL only starts with this one.
    const arnEnd = `:oidc-provider/${providerOf(grant)}"`.replaceAll("'", "\\'");
    const query = `Roles[?contains(to_string(AssumeRolePolicyDocument), '${arnEnd}')].RoleName`;
    return script(
      `${NOT_RUN}
# AWS documents no way to make it fetch the keys again. This ends the sessions of every role that
# trusts the issuer, and their pods must then assume the role again. Until AWS refuses the old key,
# its holder can do the same, so run this again after that. To refuse all of the issuer's tokens
# meanwhile, use: aws iam delete-open-id-connect-provider`,
      `NOW=$(date -u +%Y-%m-%dT%H:%M:%SZ)\n${setPolicy(REVOKE_OLDER_SESSIONS, 'NOW')}`,
      sh`ROLES=$(aws iam list-roles --output text --query ${query})
[ -n "$ROLES" ] || { echo 'No role in this AWS account trusts the issuer.' >&2; exit 1; }
for ROLE in $ROLES; do
  aws iam put-role-policy --role-name "$ROLE" --policy-name AWSRevokeOlderSessions --policy-document "$POLICY"
  echo "Ended the sessions of $ROLE"
done`,
    );
  },

  pod(grant, { role }) {
    const [arn, audience] = [`arn:aws:iam::\${AWS_ACCOUNT_ID}:role/${role}`, audienceOf(grant)];
    return {
      image: 'amazon/aws-cli',
      audience,
      env: { AWS_ROLE_ARN: arn, AWS_WEB_IDENTITY_TOKEN_FILE: TOKEN_FILE },
      annotations: { 'eks.amazonaws.com/role-arn': arn, 'eks.amazonaws.com/audience': audience },
    };
  },
};
