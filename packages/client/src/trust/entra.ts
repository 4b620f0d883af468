import { hcl, shell, type Recipe } from './recipe.js';

const AUDIENCE = 'api://AzureADTokenExchange';
const MAX_ISSUER = 600;
const USE = [
  `# The identity has no roles yet. Give the pod a token for the audience ${AUDIENCE},`,
  '# with its path in AZURE_FEDERATED_TOKEN_FILE, and set AZURE_CLIENT_ID and AZURE_TENANT_ID.',
  '# Entra takes only RS256, so the cluster must sign with an RSA key.',
];

export const entra: Recipe = {
  problem: ({ issuer }) =>
    issuer.length > MAX_ISSUER && `Entra takes an issuer of at most ${MAX_ISSUER} characters`,

  commands: ({ issuer, subject, issuerName, accountName }) => [
    '# Set RESOURCE_GROUP to the resource group that is to hold the identity.',
    ...shell`az identity create --name ${accountName} --resource-group "\${RESOURCE_GROUP:?}"`,
    ...shell`az identity federated-credential create --name ${issuerName}
      --identity-name ${accountName} --resource-group "\${RESOURCE_GROUP:?}"
      --issuer ${issuer}
      --subject ${subject} --audiences ${AUDIENCE}`,
    '',
    ...USE,
  ],

  terraform: ({ issuer, subject, issuerName, accountName }) =>
    `# For versions 3 and 4 of the azurerm provider.
# Once for each module: leave these two out for further accounts and issuers.
variable "resource_group" {
  type = string
}

data "azurerm_resource_group" "identities" {
  name = var.resource_group
}

resource "azurerm_user_assigned_identity" "${accountName}" {
  name                = "${accountName}"
  resource_group_name = data.azurerm_resource_group.identities.name
  location            = data.azurerm_resource_group.identities.location
}

resource "azurerm_federated_identity_credential" "${accountName}" {
  name                = "${issuerName}"
  resource_group_name = data.azurerm_resource_group.identities.name
  parent_id           = azurerm_user_assigned_identity.${accountName}.id
  issuer              = ${hcl(issuer)}
  subject             = ${hcl(subject)}
  audience            = ["${AUDIENCE}"]
}
`
      .split('\n')
      .concat(USE),
};
