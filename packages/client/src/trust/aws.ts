import { shellWord } from '#api';
import { hcl, ONCE_PER_ISSUER, shell, type Grant, type Recipe } from './recipe.js';

const AUDIENCE = 'sts.amazonaws.com';
const USE = [
  '# The role has no permissions yet. Give the pod a token for the audience sts.amazonaws.com, with',
  '# its path in AWS_WEB_IDENTITY_TOKEN_FILE and the ARN of the role in AWS_ROLE_ARN.',
];

/** IAM names a provider by its issuer without the scheme. A final slash stays. */
const providerOf = ({ issuer }: Grant): string => issuer.slice('https://'.length);

/** Port 443 counts too, though URL drops it. */
export const portIn = (issuer: string): string | undefined =>
  /^https:\/\/[^/]*:(\d+)(\/|$)/i.exec(issuer)?.[1];

export const MAX_AWS_ISSUER = 255;

function trustPolicy(grant: Grant, providerArn: string): object {
  const provider = providerOf(grant);
  return {
    Version: '2012-10-17',
    Statement: [
      {
        Effect: 'Allow',
        Principal: { Federated: providerArn },
        Action: 'sts:AssumeRoleWithWebIdentity',
        Condition: {
          StringEquals: { [`${provider}:aud`]: AUDIENCE, [`${provider}:sub`]: grant.subject },
        },
      },
    ],
  };
}

export const aws: Recipe = {
  problem: ({ issuer }) =>
    (issuer.length > MAX_AWS_ISSUER &&
      `AWS takes an issuer of at most ${MAX_AWS_ISSUER} characters`) ||
    (portIn(issuer) !== undefined && 'AWS takes no issuer with a port in it'),

  commands(grant) {
    const policy = JSON.stringify(trustPolicy(grant, '<ARN>')).split('<ARN>').map(shellWord);
    return [
      `IAM=$(aws sts get-caller-identity --query Arn --output text | cut -d: -f1-5 | sed s/:sts:/:iam:/)`,
      ...shell`PROVIDER="$IAM":oidc-provider/${providerOf(grant)}`,
      ...shell`aws iam get-open-id-connect-provider --open-id-connect-provider-arn "$PROVIDER" >/dev/null 2>&1 ||
        aws iam create-open-id-connect-provider --url ${grant.issuer} --client-id-list ${AUDIENCE}`,
      `aws iam create-role --role-name ${grant.accountName} --query Role.Arn --output text \\`,
      `  --assume-role-policy-document ${policy.join('"$PROVIDER"')}`,
      '',
      ...USE,
    ];
  },

  terraform(grant) {
    const { issuer, issuerName, accountName } = grant;
    const policy = JSON.stringify(trustPolicy(grant, '<ARN>'), null, 2)
      .replace('"<ARN>"', `aws_iam_openid_connect_provider.${issuerName}.arn`)
      .replaceAll('\n', '\n  ');
    return `${ONCE_PER_ISSUER}
resource "aws_iam_openid_connect_provider" "${issuerName}" {
  url            = ${hcl(issuer)}
  client_id_list = ["${AUDIENCE}"]
}

resource "aws_iam_role" "${accountName}" {
  name = "${accountName}"
  assume_role_policy = jsonencode(${policy})
}
`
      .split('\n')
      .concat(USE);
  },
};
