import {
  hcl,
  NOT_RUN,
  paragraphs,
  script,
  sh,
  TOKEN_FILE,
  type Grant,
  type Recipe,
} from './recipe.js';

const MAX_ISSUER = 600;
const NOTES = `${NOT_RUN}
# An identity has no roles yet. Entra takes only RS256, so the cluster must sign with an RSA key.
# With the workload identity webhook, annotate the service account with azure.workload.identity/client-id,
# and label the pod with azure.workload.identity/use: "true". -o pod prints a whole example.`;
const NEEDS_GROUP = ': "${RESOURCE_GROUP:?Set it to the resource group of the identities}"';

const audienceOf = ({ audience }: Grant): string => audience ?? 'api://AzureADTokenExchange';

export const entra: Recipe = {
  wildcards: false,
  privateCa: 'Entra trusts only public CAs',

  problem: ({ issuer }) =>
    issuer.length > MAX_ISSUER && `Entra takes an issuer of at most ${MAX_ISSUER} characters`,

  // Both commands replace what exists under the name, so they need no guard.
  trust: (grant) =>
    script(
      NOTES,
      NEEDS_GROUP,
      ...grant.accounts.map(
        ({
          role,
          subject,
        }) => sh`az identity create --name ${role} --resource-group "$RESOURCE_GROUP"
az identity federated-credential create --name ${grant.issuerName} \\
  --identity-name ${role} --resource-group "$RESOURCE_GROUP" \\
  --issuer ${grant.issuer} \\
  --subject ${subject} --audiences ${audienceOf(grant)}`,
      ),
    ),

  terraform(grant) {
    const { issuer, issuerName, accounts } = grant;
    // These are named after an account, so that each output in a folder has its own.
    const name = accounts[0]?.role ?? issuerName;
    const group = `data.azurerm_resource_group.${name}`;
    return paragraphs(
      `${NOTES}\n# It is written for version 4.74 of the azurerm provider.`,
      `variable "${name}-resource-group" {
  description = "The resource group that is to hold the identities"
  type        = string
}

data "azurerm_resource_group" "${name}" {
  name = var.${name}-resource-group
}`,
      ...accounts.map(
        ({ role, subject }) => `resource "azurerm_user_assigned_identity" "${role}" {
  name                = "${role}"
  resource_group_name = ${group}.name
  location            = ${group}.location
}

resource "azurerm_federated_identity_credential" "${role}" {
  name                      = "${issuerName}"
  user_assigned_identity_id = azurerm_user_assigned_identity.${role}.id
  issuer                    = ${hcl(issuer)}
  subject                   = ${hcl(subject)}
  audience                  = [${hcl(audienceOf(grant))}]
}`,
      ),
    );
  },

  dropKeys: ({ issuerName }) =>
    script(
      `${NOT_RUN}
# Entra documents no way to make it fetch the keys again. This deletes the issuer's federated
# credentials, so EVERY LOGIN OF THIS ISSUER FAILS until you run the script of "discoveryctl trust" again.
# An access token that Entra gave out works until it expires, unless you take the identity's roles away.`,
      NEEDS_GROUP,
      sh`IDENTITIES=$(az identity list --resource-group "$RESOURCE_GROUP" --query '[].name' --output tsv)
for IDENTITY in $IDENTITIES; do
  FOUND=$(az identity federated-credential list --identity-name "$IDENTITY" --resource-group "$RESOURCE_GROUP" \\
    --query ${`[?name=='${issuerName}'].name`} --output tsv)
  [ -n "$FOUND" ] || continue
  az identity federated-credential delete --name ${issuerName} \\
    --identity-name "$IDENTITY" --resource-group "$RESOURCE_GROUP" --yes
  echo "$IDENTITY no longer trusts the issuer"
done`,
    ),

  pod(grant) {
    const [client, tenant] = ['${AZURE_CLIENT_ID}', '${AZURE_TENANT_ID}'];
    return {
      image: 'mcr.microsoft.com/azure-cli',
      audience: audienceOf(grant),
      env: {
        AZURE_CLIENT_ID: client,
        AZURE_TENANT_ID: tenant,
        AZURE_FEDERATED_TOKEN_FILE: TOKEN_FILE,
      },
      annotations: {
        'azure.workload.identity/client-id': client,
        'azure.workload.identity/tenant-id': tenant,
      },
      labels: { 'azure.workload.identity/use': 'true' },
    };
  },
};
