import { Argument, type Command } from 'commander';
import { shellWord } from '#api';
import { readCertificates } from '../files.js';
import { aws } from '../trust/aws.js';
import { entra } from '../trust/entra.js';
import { google } from '../trust/google.js';
import { kubernetes } from '../trust/kubernetes.js';
import { podManifests } from '../trust/pod.js';
import { grantOf, isWildcard, type Grant, type Recipe } from '../trust/recipe.js';
import { vault } from '../trust/vault.js';
import { universeIn } from '../universe-url.js';
import { addCommand } from './help.js';
import { issuerUrl } from './issuer-url.js';
import { checked, collect, outputOption } from './options.js';
import { report, warn } from './output.js';

interface TrustOptions {
  serviceAccount?: string[];
  audience?: string;
  serverCa?: string;
  existing?: true;
  dropKeys?: true;
  output: 'text' | 'json' | 'terraform' | 'pod';
}

const RECIPES = { aws, entra, google, vault, kubernetes };
type Verifier = keyof typeof RECIPES;

const LABEL = '[a-z0-9]([-a-z0-9]{0,251}[a-z0-9])?';
const ACCOUNT = new RegExp(`^(?=[^/]{1,63}/.{1,253}$)${LABEL}/(\\*|${LABEL}(\\.${LABEL})*)$`);

const account = checked((text) =>
  ACCOUNT.test(text) ? undefined : 'must be a namespace and a name or *, such as default/app',
);

const audience = checked((text) =>
  /^\w[\w.:/@+-]{0,254}$/.test(text)
    ? undefined
    : 'must start with a letter or a digit, and have at most 255 of those and . : / @ + - _',
);

function usageProblem(
  verifier: Verifier,
  { accounts }: Grant,
  { dropKeys, existing, output }: TrustOptions,
): string | undefined {
  const recipe = RECIPES[verifier];
  if (existing && output !== 'terraform')
    return '--existing goes with -o terraform: a script finds out by itself what exists';
  if (dropKeys)
    return ['text', 'json'].includes(output) ? undefined : `--drop-keys has no -o ${output}`;
  if (accounts.length === 0) return 'name an account to trust, with --service-account';
  if (!recipe.wildcards && accounts.some(isWildcard))
    return `${verifier} matches only whole subjects, so it takes no NAMESPACE/*: name each account`;
  if (output === 'terraform' && !recipe.terraform)
    return `${verifier} is configured by a file, so it has no -o terraform`;
  return undefined;
}

function bodyOf(recipe: Recipe, grant: Grant, { dropKeys, output }: TrustOptions): string {
  if (dropKeys) return recipe.dropKeys(grant);
  if (output !== 'pod')
    return (output === 'terraform' ? recipe.terraform?.(grant) : undefined) ?? recipe.trust(grant);
  const { text, blanks } = podManifests(recipe, grant);
  if (blanks.length > 0) warn(`fill in ${blanks.join(' and ')}, by hand or with envsubst`);
  return text;
}

function trust(verifier: Verifier, issuer: string, options: TrustOptions, command: Command): void {
  const recipe = RECIPES[verifier];
  const { serviceAccount = [], audience, existing, serverCa, dropKeys, output } = options;
  const grant: Grant = { ...grantOf(issuer, serviceAccount), audience, existing };
  const usage = usageProblem(verifier, grant, options);
  if (usage) command.error(`error: ${usage}`);

  if (serverCa !== undefined && !recipe.privateCa) grant.serverCa = readCertificates(serverCa);
  else if (command.getOptionValueSource('serverCa') === 'cli')
    warn(`--server-ca is left out: ${recipe.privateCa}`);
  // A trial server has a port, and its user may still want to see the steps.
  const problem = recipe.problem?.(grant);
  if (problem) warn(`this will be refused: ${problem}`);
  if (universeIn(issuer) && !issuer.endsWith('/'))
    warn("a universe's issuer ends with a slash, and verifiers compare it exactly: add one");

  const subjects = grant.accounts.map(({ subject }) => subject);
  const purpose = dropKeys
    ? [
        `# Makes ${verifier} stop accepting the keys that have left the JWKS of ${shellWord(issuer)}`,
      ]
    : subjects.map((subject) => `# Trusts ${subject} of ${shellWord(issuer)}`);
  const lines = bodyOf(recipe, grant, options).split('\n');
  const start = lines[0]?.startsWith('#!') ? 1 : 0;
  lines.splice(start, 0, ...purpose, '# No cloud was contacted, so read this before you use it.');
  const script = `${lines.join('\n')}\n`;
  const summary = { verifier, issuer, subject: subjects[0], subjects, script };
  report({ output: output === 'json' ? 'json' : 'text' }, summary, lines);
}

export function addTrust(program: Command): void {
  addCommand(program, 'trust', 'print what makes a verifier trust accounts, or drop old keys', [
    [
      'discoveryctl trust aws "$ISSUER" --service-account default/app',
      'See the commands that make an IAM role for an account',
    ],
    [
      `discoveryctl trust vault "$ISSUER" --service-account default/app --service-account 'ci/*' -o terraform > vault.tf`,
      'Have Terraform let an account and a whole namespace log in to Vault',
    ],
    [
      'discoveryctl trust vault "$ISSUER" --drop-keys | sh',
      'After a revocation, make Vault forget the key and the logins that it allowed',
    ],
  ])
    .addArgument(new Argument('<verifier>', 'who is to trust it').choices(Object.keys(RECIPES)))
    .argument('<issuer>', 'as "discoveryctl publish" prints it', issuerUrl)
    .option(
      '--service-account <namespace/name>',
      'an account to trust, or NAMESPACE/* for all of a namespace; may be repeated',
      (text: string, before?: string[]) => collect(account(text), before),
    )
    .option('--audience <audience>', "of the tokens (default: the verifier's usual one)", audience)
    .option('--server-ca <file>', "CA of the issuer's certificate, for vault and kubernetes")
    .option('--existing', "with -o terraform, use the issuer's present provider, pool or mount")
    .option('--drop-keys', 'print what makes it forget keys that left the JWKS, and their sessions')
    .addOption(outputOption('terraform', 'pod'))
    .action(trust);
}
