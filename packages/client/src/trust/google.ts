// A principal is a pool and a subject, whichever provider vouched for it. So each issuer gets a
// pool of its own: in a shared one, any cluster could act as the accounts of all the others.
import { shellWord } from '#api';
import {
  hcl,
  isWildcard,
  NOT_RUN,
  paragraphs,
  script,
  sh,
  type Account,
  type Grant,
  type Recipe,
} from './recipe.js';

export const MAX_GOOGLE_SUBJECT = 127;
const PROVIDER = 'cluster';
const NAMESPACE_CLAIM = "assertion['kubernetes.io']['namespace']";
const NOTES = `${NOT_RUN}
# Grant roles to each principal, and give its pod a token for the audience. Add no other provider
# to this pool: its tokens would count as those of this cluster.`;

/** @param pool The pool's full name, as the shell or Terraform refers to it. */
const principalOf = (account: Account, pool: string): string =>
  isWildcard(account)
    ? `principalSet://iam.googleapis.com/${pool}/attribute.namespace/${account.namespace}`
    : `principal://iam.googleapis.com/${pool}/subject/${account.subject}`;

const audienceOf = ({ audience }: Grant, pool: string): string =>
  audience ?? `https://iam.googleapis.com/${pool}/providers/${PROVIDER}`;

const mapsNamespace = ({ accounts }: Grant): boolean => accounts.some(isWildcard);

const poolStep = (pool: string): string =>
  sh`if ! FOUND=$(gcloud iam workload-identity-pools describe ${pool} --location global 2>/dev/null); then
  gcloud iam workload-identity-pools create ${pool} --location global
elif echo "$FOUND" | grep -qE '^(state: DELETED|disabled: true)'; then
  echo ${`The pool ${pool} is deleted or disabled. Bring it back with undelete, or with update --no-disabled.`} >&2
  exit 1
fi`;

function providerStep(grant: Grant): string {
  const { issuer, issuerName: pool, audience } = grant;
  const namespace = `attribute.namespace=${NAMESPACE_CLAIM}`;
  const mapping = `google.subject=assertion.sub${mapsNamespace(grant) ? `,${namespace}` : ''}`;
  // A provider that exists is not changed, because other accounts may rely on it as it is.
  const refuse = (condition: string, fault: string): string =>
    `elif ${condition}; then\n  echo ${shellWord(`The provider exists, but ${fault}.`)} >&2\n  exit 1\n`;
  const has = (flags: string, text: string): string =>
    `echo "$FOUND" | grep ${flags} -- ${shellWord(text)}`;
  return [
    sh`if ! FOUND=$(gcloud iam workload-identity-pools providers describe ${PROVIDER} --location global \\
  --workload-identity-pool ${pool} 2>/dev/null); then
  gcloud iam workload-identity-pools providers create-oidc ${PROVIDER} --location global \\
    --workload-identity-pool ${pool} --attribute-mapping ${mapping} \\
    --issuer-uri ${issuer}`,
    audience ? sh` --allowed-audiences ${audience}\n` : '\n',
    refuse(has('-qE', '^(state: DELETED|disabled: true)'), 'is deleted or disabled'),
    audience
      ? refuse(
          `! ${has('-qxF', `  - ${audience}`)}`,
          'lacks this audience: add it with providers update-oidc --allowed-audiences',
        )
      : refuse(has('-qF', 'allowedAudiences:'), 'has audiences of its own: give one to --audience'),
    mapsNamespace(grant)
      ? refuse(
          `! ${has('-qF', 'attribute.namespace:')}`,
          `cannot match a namespace: add ${namespace} with providers update-oidc --attribute-mapping`,
        )
      : '',
    'fi',
  ].join('');
}

function poolBlocks(grant: Grant): string {
  const { issuer, issuerName: pool, audience } = grant;
  const mapping = mapsNamespace(grant)
    ? `{ "google.subject" = "assertion.sub", "attribute.namespace" = ${hcl(NAMESPACE_CLAIM)} }`
    : '{ "google.subject" = "assertion.sub" }';
  return `resource "google_iam_workload_identity_pool" "${pool}" {
  workload_identity_pool_id = "${pool}"
}

resource "google_iam_workload_identity_pool_provider" "${pool}" {
  workload_identity_pool_id          = google_iam_workload_identity_pool.${pool}.workload_identity_pool_id
  workload_identity_pool_provider_id = "${PROVIDER}"
  attribute_mapping                  = ${mapping}
  oidc {
    issuer_uri = ${hcl(issuer)}${audience ? `\n\n    allowed_audiences = [${hcl(audience)}]` : ''}
  }
}`;
}

export const google: Recipe = {
  wildcards: true,
  privateCa: 'Google Cloud trusts only public CAs',

  problem({ accounts }) {
    const long = accounts.find(({ subject }) => subject.length > MAX_GOOGLE_SUBJECT)?.subject;
    return (
      long !== undefined &&
      `Google takes a subject of at most ${MAX_GOOGLE_SUBJECT} characters, and ${long} has ${long.length}`
    );
  },

  trust: (grant) =>
    script(
      NOTES,
      poolStep(grant.issuerName),
      providerStep(grant),
      [
        `POOL=$(gcloud iam workload-identity-pools describe ${grant.issuerName} --location global --format 'value(name)')`,
        'echo "pool: $POOL"',
        ...grant.accounts.map((account) => `echo "principal: ${principalOf(account, '$POOL')}"`),
        `echo "audience: ${audienceOf(grant, '$POOL')}"`,
      ].join('\n'),
    ),

  terraform(grant) {
    const { issuerName, accounts, existing } = grant;
    // A data source is named after an account, so that each output in a folder has its own.
    const name = existing ? (accounts[0]?.role ?? issuerName) : issuerName;
    const pool = `\${${existing ? 'data.' : ''}google_iam_workload_identity_pool.${name}.name}`;
    return paragraphs(
      NOTES,
      existing
        ? `data "google_iam_workload_identity_pool" "${name}" {\n  workload_identity_pool_id = "${issuerName}"\n}`
        : poolBlocks(grant),
      ...accounts.map(
        (account) => `output "${account.role}" {
  value = {
    principal = "${principalOf(account, pool)}"
    audience  = "${audienceOf(grant, pool)}"
  }
}`,
      ),
    );
  },

  dropKeys: ({ issuerName: pool }) =>
    script(
      `${NOT_RUN}
# Google documents no way to make it fetch the keys again. This disables the issuer's pool, so EVERY
# LOGIN OF THIS ISSUER FAILS, and the pool's tokens stop working. To undo that, give --no-disabled to
# the same command. Tokens that have not expired by then work again, so wait an hour first.`,
      `gcloud iam workload-identity-pools update ${pool} --location global --disabled`,
    ),

  pod: (grant) => ({
    image: 'google/cloud-sdk:slim',
    audience: audienceOf(
      grant,
      `projects/\${PROJECT_NUMBER}/locations/global/workloadIdentityPools/${grant.issuerName}`,
    ),
    env: {},
  }),
};
