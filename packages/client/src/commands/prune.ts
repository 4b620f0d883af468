import { Option, type Command } from 'commander';
import { checkKey, KOPS_MANAGER, messageOf, quote, type DiscoveryEndpoint } from '#api';
import { DiscoveryClient } from '../client.js';
import { StatusError } from '../errors.js';
import { openAuthority, withAuthorityOptions, type AuthorityOptions } from './authority.js';
import { peerOf, peerTable, type Peer } from './peers.js';
import { addCommand, type Example } from './help.js';
import { collect, duration, namespaceOption, outputOption } from './options.js';
import { report, type Reporting } from './output.js';

interface PruneOptions extends AuthorityOptions, Reporting {
  olderThan?: number;
  name?: string[];
  all?: true;
  namespace?: string;
  yes?: true;
}

type Outcome =
  'would delete' | 'deleted' | 'kept: it was written to meanwhile' | `failed: ${string}`;

const CERTIFICATE_LIFE = 3_600_000;

const goes = (outcome: Outcome): boolean => outcome === 'deleted' || outcome === 'would delete';
const lastSeenOf = ({ spec }: DiscoveryEndpoint): number => Date.parse(spec.lastSeen ?? '');
const isKops = ({ metadata }: DiscoveryEndpoint): boolean =>
  metadata.managedFields?.some(({ manager }) => manager === KOPS_MANAGER) ?? false;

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

async function kidsHeldBy(
  items: DiscoveryEndpoint[],
  usableOnly: boolean,
): Promise<Set<string | undefined>> {
  const kids = new Set<string | undefined>();
  for (const item of items) {
    for (const key of item.spec.oidc?.keys ?? []) {
      const verdict = await checkKey(key);
      if (verdict.usable)
        kids.add(verdict.jwk.kid).add(isKops(item) ? verdict.derivedKid : undefined);
      else if (!usableOnly) kids.add(key.kid);
    }
  }
  return kids;
}

/** The published keys that nothing else is sure to keep. In doubt, a key is listed. */
async function keysLost(
  published: string[],
  all: DiscoveryEndpoint[],
  going: DiscoveryEndpoint[],
): Promise<string[]> {
  const doomed = new Set(going);
  const staying = all.filter((item) => !doomed.has(item));
  const registrations = staying.filter(isKops);
  // A kOps registration that a later one follows may have retired, and then keeps nothing.
  const mayBeRetired = (item: DiscoveryEndpoint): boolean =>
    isKops(item) &&
    registrations.some(
      (other) =>
        other.metadata.namespace === item.metadata.namespace &&
        lastSeenOf(other) > lastSeenOf(item),
    );
  const kept = await kidsHeldBy(
    staying.filter((item) => !mayBeRetired(item)),
    true,
  );
  const held = await kidsHeldBy(going, false);
  return published.filter((kid) => held.has(kid) && !kept.has(kid));
}

async function remove(
  client: DiscoveryClient,
  { metadata }: DiscoveryEndpoint,
  options: PruneOptions,
): Promise<Outcome> {
  const { namespace, uid, resourceVersion } = metadata;
  try {
    // A member that was chosen for its silence is spared if it speaks in the meantime.
    await client.delete({
      namespace,
      preconditions: options.olderThan === undefined ? { uid } : { resourceVersion },
    });
    return 'deleted';
  } catch (error) {
    return error instanceof StatusError && error.code === 409
      ? 'kept: it was written to meanwhile'
      : `failed: ${messageOf(error)}`;
  } finally {
    client.close();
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
  // There is no administrator's role: the CA's holder issues itself each name that it needs.
  const issue = openAuthority(options);
  const clientFor = async (name: string): Promise<DiscoveryClient> =>
    new DiscoveryClient(await issue(name, CERTIFICATE_LIFE));
  const reader = await clientFor('discoveryctl-prune');
  const { items } = await reader.list();
  const published = (await reader.publishedKeys()).map(({ kid = '' }) => kid);

  const outcomes = new Map<DiscoveryEndpoint, Outcome>();
  for (const item of select(items, options)) {
    outcomes.set(
      item,
      options.yes
        ? await remove(await clientFor(item.metadata.name), item, options)
        : 'would delete',
    );
  }
  const going = [...outcomes].filter(([, outcome]) => goes(outcome)).map(([item]) => item);
  const keys = await keysLost(published, items, going);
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
    .option('--yes', 'delete; without it, only show what would go')
    .addOption(outputOption())
    .action((options: PruneOptions, command: Command) => {
      if (!options.olderThan && !options.name && !options.all)
        command.error('error: choose members with --older-than, --name or --all');
      return prune(options);
    });
}
