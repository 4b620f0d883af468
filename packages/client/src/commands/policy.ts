import { Argument, type Command } from 'commander';
import { quote, type PolicySpec } from '#api';
import { readEndpoints } from '../policy/client.js';
import {
  entriesOf,
  entryText,
  FIELDS,
  holds,
  policyLines,
  withEntries,
  withoutEntries,
  type Entry,
  type Field,
} from '../policy/edits.js';
import { parseEntries, type Lookup } from '../policy/entries.js';
import { universeIn } from '../universe-url.js';
import { addCommand, type Example } from './help.js';
import { contextOption, kubeconfigOption, memberLogin, type MemberOptions } from './member.js';
import { report, warn } from './output.js';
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
type PolicyOptions = OwnerOptions & MemberOptions & { allowEmpty?: true };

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
  { spec, universe }: Governed,
  action: Action,
  field: Field,
  texts: string[],
  lookup: Lookup,
): Promise<PolicySpec> {
  if (action === 'reset') return { ...spec, [field]: undefined };
  const listed = entriesOf(spec, field, universe);
  const entries: Entry[] = [];
  for (const text of texts) {
    // An entry can always be removed by the text that "policy" shows for it.
    const shown = listed.filter((each) => action === 'remove' && entryText(each) === text);
    const meant =
      shown.length > 0 ? shown : await parseEntries(field, text, lookup, action === 'add');
    if (action === 'remove' && !meant.every((entry) => holds(listed, entry)))
      throw new Error(`${quote(text)} is not in ${field}; nothing was changed`);
    entries.push(...meant);
  }
  return (action === 'add' ? withEntries : withoutEntries)(spec, field, entries, universe);
}

/** These two lists let everything in when absent, and nothing when empty. */
const ALLOW_LISTS: Partial<Record<Field, { who: string; only: string; none: string }>> = {
  publishers: { who: 'every member', only: 'members may publish', none: 'nobody may publish' },
  allowedKeys: { who: 'any key', only: 'keys are published', none: 'no key is published' },
};

function meaningOf(field: Field, before: PolicySpec, after: PolicySpec): string[] {
  const words = ALLOW_LISTS[field];
  if (!words) return [];
  const reset = `"discoveryctl policy reset ${field}" drops the list, which lets ${words.who} in.`;
  if (after[field]?.length === 0) return [`With an empty list, ${words.none}. ${reset}`];
  if (after[field] && !before[field])
    return [`This starts the list: from then on, only the listed ${words.only}. ${reset}`];
  const withdrawn = (field === 'allowedKeys' ? (after.allowedKeys ?? []) : []).filter(
    (kid) => after.withdrawnKeys?.includes(kid) && !before.allowedKeys?.includes(kid),
  );
  return withdrawn.map((kid) => `${kid} stays out, because it is in withdrawnKeys.`);
}

/** Whoever names what to shut out means its keys to go, and scripts publish again afterwards. */
function namesWhatGoes(action: Action, field: Field, after: PolicySpec): boolean {
  if (field === 'revoked' || field === 'withdrawnKeys') return true;
  return action === 'remove' && field === 'publishers' && after.publishers?.length !== 0;
}

async function edit(
  governed: Governed,
  action: Action,
  field: Field,
  texts: string[],
  options: PolicyOptions,
): Promise<void> {
  const looksUp = action !== 'reset' && field !== 'owners' && field !== 'authorities';
  const endpoints = looksUp ? await readEndpoints(governed.connection) : [];
  const spec = await edited(governed, action, field, texts, { endpoints, warn });
  await change(governed, spec, options, {
    meaning: meaningOf(field, governed.spec, spec),
    refuseEmpty: !options.allowEmpty && !namesWhatGoes(action, field, spec),
  });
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
  if (field) return edit(governed, action, field, texts, options);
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
      `discoveryctl policy add allowedKeys sa.pub --ca-dir my-ca ${server} --yes`,
      'Publish no key but those in this file, whoever sends it',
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
      new Argument('[action]', 'reset drops a list, so that its default applies')
        .choices(ACTIONS)
        .default('show'),
    )
    .addArgument(new Argument('[list]', 'which list to edit').choices(FIELDS))
    .argument(
      '[entry...]',
      'a key hash, a kid or a file; for publishers and revoked, name=NAME, group=GROUP or key=HASH_OR_FILE',
    )
    .option('--allow-empty', 'go ahead even if that leaves the JWKS empty')
    .addOption(kubeconfigOption().conflicts(['server', 'caDir', 'ownerKey']))
    .addOption(contextOption())
    .action(policy);
}
