import { Argument, type Command } from 'commander';
import { quote, type PolicySpec } from '#api';
import { readEndpoints } from '../policy/client.js';
import {
  entriesOf,
  FIELDS,
  holds,
  policyLines,
  withEntries,
  withoutEntries,
  type Entry,
  type Field,
} from '../policy/edits.js';
import { parseEntry } from '../policy/entries.js';
import { universeIn } from '../universe-url.js';
import { addCommand, type Example } from './help.js';
import { contextOption, kubeconfigOption, memberLogin, type MemberOptions } from './member.js';
import { report } from './output.js';
import {
  change,
  govern,
  governAsOwner,
  withOwnerOptions,
  type Governed,
  type OwnerOptions,
} from './owner.js';

const ACTIONS = ['show', 'add', 'remove', 'reset'] as const;

type Action = (typeof ACTIONS)[number];
type PolicyOptions = OwnerOptions & MemberOptions;

function usageProblem(
  action: Action,
  field: Field | undefined,
  texts: string[],
): string | undefined {
  if (action === 'show') return field && 'show takes no list';
  if (!field) return `name the list to ${action}: ${FIELDS.join(', ')}`;
  if (action === 'reset') return texts.length > 0 ? 'reset takes no entry' : undefined;
  return texts.length === 0 ? `name what to ${action}` : undefined;
}

async function logIn(options: PolicyOptions, command: Command): Promise<Governed> {
  if (options.server ?? options.caDir ?? options.ownerKey) return governAsOwner(options, command);
  const connection = await memberLogin(options, command)();
  const universe = universeIn(connection.url);
  if (!universe)
    throw new Error(`the kubeconfig's server ${quote(connection.url)} is not a universe`);
  return govern(connection, universe);
}

async function edited(
  governed: Governed,
  action: Action,
  field: Field,
  texts: string[],
): Promise<PolicySpec> {
  const { spec, universe, connection } = governed;
  if (action === 'reset') return { ...spec, [field]: undefined };
  const endpoints = field === 'withdrawnKeys' ? await readEndpoints(connection) : [];
  const entries: Entry[] = [];
  for (const text of texts) {
    const entry = await parseEntry(field, text, endpoints);
    if (action === 'remove' && !holds(entriesOf(spec, field, universe), entry))
      throw new Error(`${quote(text)} is not in ${field}; nothing was changed`);
    entries.push(entry);
  }
  return (action === 'add' ? withEntries : withoutEntries)(spec, field, entries, universe);
}

async function policy(
  action: Action,
  field: Field | undefined,
  texts: string[],
  options: PolicyOptions,
  command: Command,
): Promise<void> {
  const problem = usageProblem(action, field, texts);
  if (problem) command.error(`error: ${problem}`);
  const governed = await logIn(options, command);
  if (field) return change(governed, await edited(governed, action, field, texts), options);
  const { universe, stored, spec } = governed;
  report(options, { universe, stored: stored !== undefined, spec }, [
    ...(stored ? [] : ['This universe has no policy, so these defaults apply.']),
    ...policyLines(spec, universe),
  ]);
}

export function addPolicy(program: Command): void {
  const server = '--server https://discovery.example.com';
  const examples: Example[] = [
    ['discoveryctl policy --kubeconfig member.kubeconfig', 'Read the policy as a member'],
    [
      `discoveryctl policy add publishers group=control-plane --ca-dir my-ca ${server}`,
      'See what it would do to let only the control plane publish keys',
    ],
    [
      `discoveryctl policy add owners owner.pem --ca-dir my-ca ${server} --yes`,
      'Make an offline key an owner',
    ],
    [
      `discoveryctl policy remove revoked name=node-7 --ca-dir my-ca ${server} --yes`,
      'Undo a revocation',
    ],
  ];
  withOwnerOptions(addCommand(program, 'policy', "show or edit the universe's policy", examples))
    .addArgument(
      new Argument('[action]', 'reset gives a list its default').choices(ACTIONS).default('show'),
    )
    .addArgument(new Argument('[list]', 'which list to edit').choices(FIELDS))
    .argument(
      '[entry...]',
      'a key ID, a kid or a file; for publishers and revoked, name=NAME, group=GROUP or key=ID_OR_FILE',
    )
    .addOption(kubeconfigOption().conflicts(['server', 'caDir', 'ownerKey']))
    .addOption(contextOption())
    .action(policy);
}
