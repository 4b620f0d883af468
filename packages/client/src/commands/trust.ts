import { Argument, Option, type Command } from 'commander';
import { shellWord } from '#api';
import { checkUrl } from '../doctor/documents.js';
import { aws } from '../trust/aws.js';
import { entra } from '../trust/entra.js';
import { google } from '../trust/google.js';
import { grantOf } from '../trust/recipe.js';
import { vault } from '../trust/vault.js';
import { universeIn } from '../universe-url.js';
import { addCommand } from './help.js';
import { checked, outputOption } from './options.js';
import { print, report, warn } from './output.js';

interface TrustOptions {
  serviceAccount: string;
  output: 'text' | 'json' | 'terraform';
}

const RECIPES = { aws, entra, google, vault };

const LABEL = '[a-z0-9]([-a-z0-9]{0,251}[a-z0-9])?';
const ACCOUNT = new RegExp(`^(?=[^/]{1,63}/.{1,253}$)${LABEL}/${LABEL}(\\.${LABEL})*$`);

function issuerProblem(text: string): string | undefined {
  if (!/^https:\/\/[\w.~:/[\]@!$&'()*+,;=%-]+$/.test(text) || !URL.canParse(text))
    return 'must be an https URL with no query, and only such characters as a URL may hold';
  const { status, message } = checkUrl(text);
  return status === 'fail' ? `cannot be an issuer: ${message}` : undefined;
}

function trust(verifier: keyof typeof RECIPES, issuer: string, options: TrustOptions): void {
  const [namespace = '', account = ''] = options.serviceAccount.split('/');
  const [recipe, grant] = [RECIPES[verifier], grantOf(issuer, namespace, account)];
  // A trial server has a port, and its user may still want to see the steps.
  const problem = recipe.problem?.(grant);
  if (problem) warn(`this will be refused: ${problem}`);
  if (universeIn(issuer) && !issuer.endsWith('/'))
    warn("a universe's issuer ends with a slash, and verifiers compare it exactly: add one");
  const lines = [
    `# Trusts ${grant.subject} of ${shellWord(issuer)}`,
    '# This follows the published reference. No cloud was contacted, so nothing was checked there.',
    '',
    ...(options.output === 'terraform' ? recipe.terraform(grant) : recipe.commands(grant)),
  ];
  if (options.output === 'terraform') return print(...lines);
  const summary = { verifier, issuer, subject: grant.subject, script: `${lines.join('\n')}\n` };
  report({ output: options.output }, summary, lines);
}

export function addTrust(program: Command): void {
  addCommand(program, 'trust', 'print what makes a cloud or Vault trust a service account', [
    [
      'discoveryctl trust aws "$ISSUER" --service-account default/app',
      'See the commands that make an IAM role for an account',
    ],
    [
      'discoveryctl trust vault "$ISSUER" --service-account ci/deployer -o terraform > vault.tf',
      'Have Terraform let an account log in to Vault',
    ],
  ])
    .addArgument(new Argument('<verifier>', 'who is to trust it').choices(Object.keys(RECIPES)))
    .argument('<issuer>', 'as "discoveryctl publish" prints it', checked(issuerProblem))
    .addOption(
      new Option('--service-account <namespace/name>', 'the account to trust')
        .argParser(
          checked((text) =>
            ACCOUNT.test(text) ? undefined : 'must be a namespace and a name, such as default/app',
          ),
        )
        .makeOptionMandatory(),
    )
    .addOption(outputOption('terraform'))
    .action(trust);
}
