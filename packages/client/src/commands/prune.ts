import { Option, type Command } from 'commander';
import { messageOf, quote, type DiscoveryEndpoint } from '#api';
import { readCa } from '../ca-folder.js';
import { DiscoveryClient } from '../client.js';
import { StatusError } from '../errors.js';
import type { Connection } from '../http.js';
import { keysLost, lastSeenOf } from '../keys/lost.js';
import { readPolicy } from '../policy/client.js';
import { effectsIn } from '../warnings.js';
import { openAuthority, withAuthorityOptions, type AuthorityOptions } from './authority.js';
import { readOwnerKey } from './owner.js';
import { peerOf, peerTable, type Peer } from './peers.js';
import { addCommand, type Example } from './help.js';
import { collect, duration, namespaceOption, outputOption } from './options.js';
import { report, type Reporting } from './output.js';

interface PruneOptions extends AuthorityOptions, Reporting {
  olderThan?: number;
  name?: string[];
  all?: true;
  namespace?: string;
  ownerKey?: string;
  yes?: true;
}

type Outcome =
  'would delete' | 'deleted' | 'kept: it was written to meanwhile' | `failed: ${string}`;

const CERTIFICATE_LIFE = 3_600_000;

const goes = (outcome: Outcome): boolean => outcome === 'deleted' || outcome === 'would delete';

function select(
  items: DiscoveryEndpoint[],
  { olderThan, name: names, namespace }: PruneOptions,
): DiscoveryEndpoint[] {
  const inScope = items.filter(
    ({ metadata }) => namespace === undefined || metadata.namespace === namespace,
  );
  const unknown = names?.find((name) => !inScope.some(({ metadata }) => metadata.name === name));
  if (unknown !== undefined)
    throw new Error(`no member is named ${quote(unknown)}; nothing was deleted`);
  return inScope
    .filter(({ metadata }) => !names || names.includes(metadata.name))
    .filter((item) => olderThan === undefined || lastSeenOf(item) < Date.now() - olderThan);
}

/** A name that the policy revokes cannot log in, so an owner deletes its object. */
async function remove(
  [member, owner]: [Connection, Connection],
  { metadata: { name, namespace, uid, resourceVersion } }: DiscoveryEndpoint,
  { olderThan, yes }: PruneOptions,
  onWarning: (warning: string) => void,
): Promise<Outcome> {
  // A member that was chosen for its silence is spared if it speaks in the meantime.
  const preconditions = olderThan === undefined ? { uid } : { resourceVersion };
  const deleteAs = async (connection: Connection): Promise<unknown> => {
    const client = new DiscoveryClient(connection, { onWarning });
    return client
      .delete({ name, namespace, preconditions, dryRun: !yes })
      .finally(() => client.close());
  };
  try {
    await deleteAs(member).catch((error: unknown) => {
      if (!(error instanceof StatusError) || error.code !== 401) throw error;
      return deleteAs(owner);
    });
    return yes ? 'deleted' : 'would delete';
  } catch (error) {
    return error instanceof StatusError && error.code === 409
      ? 'kept: it was written to meanwhile'
      : `failed: ${messageOf(error)}`;
  }
}

function describe(
  objects: (Peer & { outcome: Outcome })[],
  keys: string[],
  acted: boolean,
): string[] {
  if (objects.length === 0) return ['Nothing to delete.'];
  const deleted = objects.filter(({ outcome }) => goes(outcome));
  const others = objects.filter(({ outcome }) => !goes(outcome));
  const verb = acted ? 'are no longer published' : 'would no longer be published';
  return [
    acted ? 'Deleted:' : 'These would be deleted:',
    ...peerTable(deleted).map((line) => `  ${line}`),
    ...others.map(({ namespace, name, outcome }) => `${namespace}/${name} ${outcome}`),
    keys.length > 0
      ? `These keys ${verb}, so tokens signed with them fail:`
      : 'No published key is affected.',
    ...keys.map((kid) => `  ${kid}`),
    ...(acted ? [] : ['Nothing was changed. Add --yes to go ahead.']),
  ];
}

async function prune(options: PruneOptions): Promise<void> {
  // The CA's holder issues itself each name that it needs, so it need not be an owner.
  const issue = openAuthority(options);
  const member = await issue('discoveryctl-prune', CERTIFICATE_LIFE);
  const owner = {
    ...member,
    ...(options.ownerKey ? readOwnerKey(options.ownerKey) : readCa(options.caDir)),
  };
  const reader = new DiscoveryClient(member);
  const { items } = await reader.list();
  const published = (await reader.publishedKeys()).map(({ kid = '' }) => kid);
  // Under a policy, only the server knows whether another member's copy of a key counts.
  const askServer = options.yes ?? (await readPolicy(member)) !== undefined;

  const outcomes = new Map<DiscoveryEndpoint, Outcome>();
  const warnings: string[] = [];
  for (const item of select(items, options)) {
    const own = askServer && (await issue(item.metadata.name, CERTIFICATE_LIFE));
    const onWarning = (text: string): void => void warnings.push(text);
    outcomes.set(item, own ? await remove([own, owner], item, options, onWarning) : 'would delete');
  }
  const going = [...outcomes].filter(([, outcome]) => goes(outcome)).map(([item]) => item);
  const lost = new Set([
    ...(await keysLost(published, items, going)),
    ...effectsIn(warnings).effects.keysOut,
  ]);
  const keys = [...lost].sort();
  const objects = [...outcomes].map(([item, outcome]) => ({ ...peerOf(item), outcome }));
  report(
    options,
    { dryRun: !options.yes, objects, keys },
    describe(objects, keys, Boolean(options.yes)),
  );
  if (objects.some(({ outcome }) => outcome.startsWith('failed'))) process.exitCode = 1;
}

export function addPrune(program: Command): void {
  const command = 'discoveryctl prune --ca-dir my-ca --server https://discovery.example.com';
  const examples: Example[] = [
    [
      `${command} --older-than 30d`,
      'See which members have been silent for a month, and their keys',
    ],
    [`${command} --name old-cluster --yes`, 'Remove one member'],
  ];
  withAuthorityOptions(
    addCommand(program, 'prune', 'remove dead members, or a whole cluster', examples),
  )
    .option('--older-than <duration>', 'members last seen longer ago than this', duration)
    .option('--name <name>', 'the member with this name; may be repeated', collect)
    .addOption(new Option('--all', 'every member').conflicts(['olderThan', 'name']))
    .addOption(namespaceOption('only in this namespace (default: all)'))
    .option('--owner-key <file>', 'deletes revoked names, if the CA is not an owner')
    .option('--yes', 'delete; without it, only show what would go')
    .addOption(outputOption())
    .action((options: PruneOptions, command: Command) => {
      if (!options.olderThan && !options.name && !options.all)
        command.error('error: choose members with --older-than, --name or --all');
      return prune(options);
    });
}
