// A principal is a pool and a subject, whichever provider vouched for it. So each issuer gets a
// pool of its own: in a shared one, any cluster could act as the accounts of all the others.
import { hcl, ONCE_PER_ISSUER, shell, type Recipe } from './recipe.js';

export const MAX_GOOGLE_SUBJECT = 127;
const PROVIDER = 'cluster';
const USE = [
  '# Grant roles to the principal, and give the pod a token for the audience. Add no other provider',
  '# to this pool: its tokens would count as those of this cluster.',
];

export const google: Recipe = {
  problem: ({ subject }) =>
    subject.length > MAX_GOOGLE_SUBJECT &&
    `Google takes a subject of at most ${MAX_GOOGLE_SUBJECT} characters, and this account's has ${subject.length}`,

  commands: ({ issuer, subject, issuerName: pool }) => [
    ...shell`gcloud iam workload-identity-pools describe ${pool} --location global >/dev/null 2>&1 ||
      gcloud iam workload-identity-pools create ${pool} --location global`,
    ...shell`gcloud iam workload-identity-pools providers describe ${PROVIDER} --location global
      --workload-identity-pool ${pool} >/dev/null 2>&1 ||
      gcloud iam workload-identity-pools providers create-oidc ${PROVIDER} --location global
      --workload-identity-pool ${pool} --attribute-mapping google.subject=assertion.sub
      --issuer-uri ${issuer}`,
    ...shell`POOL=$(gcloud iam workload-identity-pools describe ${pool} --location global --format 'value(name)')`,
    ...shell`echo "principal: principal://iam.googleapis.com/$POOL/subject/"${subject}`,
    `echo "audience: https://iam.googleapis.com/$POOL/providers/${PROVIDER}"`,
    '',
    ...USE,
  ],

  terraform: ({ issuer, subject, issuerName: pool, accountName }) =>
    `${ONCE_PER_ISSUER}
resource "google_iam_workload_identity_pool" "${pool}" {
  workload_identity_pool_id = "${pool}"
}

${ONCE_PER_ISSUER}
resource "google_iam_workload_identity_pool_provider" "${pool}" {
  workload_identity_pool_id          = google_iam_workload_identity_pool.${pool}.workload_identity_pool_id
  workload_identity_pool_provider_id = "${PROVIDER}"
  attribute_mapping                  = { "google.subject" = "assertion.sub" }
  oidc {
    issuer_uri = ${hcl(issuer)}
  }
}

output "${accountName}" {
  value = {
    principal = "principal://iam.googleapis.com/\${google_iam_workload_identity_pool.${pool}.name}/subject/${subject}"
    audience  = "https://iam.googleapis.com/\${google_iam_workload_identity_pool_provider.${pool}.name}"
  }
}
`
      .split('\n')
      .concat(USE),
};
