import { Option, type Command } from 'commander';
import { effectsIn, messageOf, quote, type DiscoveryEndpoint, type Jwk } from '#api';
import { readCa } from '../ca-folder.js';
import { DiscoveryClient } from '../client.js';
import { StatusError } from '../errors.js';
import type { Connection } from '../http.js';
import { keysHeldBy } from '../keys/held.js';
import { readEndpoints, readJwks } from '../policy/client.js';
import { withEntries } from '../policy/edits.js';
import { section, VERIFIERS_KEEP_KEYS } from '../policy/effects.js';
import { openAuthority, withAuthorityOptions, type AuthorityOptions } from './authority.js';
import { effectsOf, govern, readOwnerKey } from './owner.js';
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

const lastSeenOf = ({ spec }: DiscoveryEndpoint): number => Date.parse(spec.lastSeen ?? '');
const goes = (outcome: Outcome): boolean => outcome === 'deleted' || outcome === 'would delete';

const kidsMissingIn = (now: Jwk[], before: Jwk[]): string[] =>
  before.map(({ kid = '' }) => kid).filter((kid) => !now.some((key) => key.kid === kid));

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

/** A revoked name cannot log in, and only a publisher may take out a key, so an owner deletes those. */
async function remove(
  [member, owner]: [Connection, Connection],
  { metadata: { name, namespace, uid, resourceVersion } }: DiscoveryEndpoint,
  { olderThan, yes }: PruneOptions,
  onWarning: (warning: string) => void,
): Promise<Outcome> {
  // A member that was chosen for its age is spared if it writes in the meantime.
  const preconditions = olderThan === undefined ? { uid } : { resourceVersion };
  const deleteAs = async (connection: Connection): Promise<unknown> => {
    const client = new DiscoveryClient(connection, { onWarning });
    return client
      .delete({ name, namespace, preconditions, dryRun: !yes })
      .finally(() => client.close());
  };
  try {
    await deleteAs(member).catch((error: unknown) => {
      if (!(error instanceof StatusError) || ![401, 403].includes(error.code)) throw error;
      return deleteAs(owner);
    });
    return yes ? 'deleted' : 'would delete';
  } catch (error) {
    return error instanceof StatusError && error.code === 409
      ? 'kept: it was written to meanwhile'
      : `failed: ${messageOf(error)}`;
  }
}

interface Pruning {
  objects: (Peer & { outcome: Outcome })[];
  /** The `kid`s that leave the JWKS, with those for which that is in doubt. */
  keys: string[];
  inDoubt: string[];
  jwksEmpty: boolean;
}

function describe({ objects, keys, inDoubt, jwksEmpty }: Pruning, acted: boolean): string[] {
  if (objects.length === 0) return ['Nothing to delete.'];
  const deleted = objects.filter(({ outcome }) => goes(outcome));
  const others = objects.filter(({ outcome }) => !goes(outcome));
  const empty = [
    `The JWKS ${acted ? 'is now' : 'would be left'} EMPTY. With no endpoint that has keys, the issuer answers 404, and verifiers`,
    'keep their keys on an error. To have them drop the keys, use "discoveryctl revoke --all".',
    '',
  ];
  const remarked = (kid: string): string =>
    inDoubt.includes(kid) ? `${kid} (unless the copy of a member that stays is published)` : kid;
  return [
    ...(jwksEmpty ? empty : []),
    ...section(acted ? 'Deleted:' : 'These would be deleted:', peerTable(deleted)),
    ...others.map(({ namespace, name, outcome }) => `${namespace}/${name} ${outcome}`),
    ...section(
      `These keys ${acted ? 'are no longer' : 'would no longer be'} published:`,
      keys.map(remarked),
      'No published key is affected.',
    ),
    ...(acted && keys.length > 0 ? VERIFIERS_KEEP_KEYS : []),
    ...(acted ? [] : ['Nothing was changed. Add --yes to go ahead.']),
  ];
}

/**
 * The `kid`s that would leave the JWKS without these endpoints, as the server works them out for a
 * dry run that revokes their names. Undefined if that asks another question, or gets no whole answer.
 */
async function keysOutWithout(
  going: DiscoveryEndpoint[],
  all: DiscoveryEndpoint[],
  owner: Connection,
  universe: string,
): Promise<string[] | undefined> {
  const names = new Set(going.map(({ metadata }) => metadata.name));
  const named = all.filter(({ metadata }) => names.has(metadata.name));
  if (named.length > going.length || [...names].some((name) => name.includes('*')))
    return undefined;
  try {
    const governed = await govern(owner, universe);
    const entries = [...names].map((name) => ({ name }));
    const spec = withEntries(governed.spec, 'revoked', entries, universe);
    const { effects } = await effectsOf(governed, spec, true);
    return effects.complete ? effects.keysOut : undefined;
  } catch (error) {
    // The CA is no owner, the server knows no policies, or the list is too long for one.
    if (error instanceof StatusError) return undefined;
    throw error;
  }
}

async function prune(options: PruneOptions): Promise<void> {
  // The CA's holder issues itself each name that it needs, so it need not be an owner.
  const { universe, issue } = openAuthority(options);
  const member = await issue('discoveryctl-prune', CERTIFICATE_LIFE);
  const owner = {
    ...member,
    ...(options.ownerKey ? readOwnerKey(options.ownerKey) : readCa(options.caDir)),
  };
  const [items, published] = [await readEndpoints(member), await readJwks(member)];
  const chosen = select(items, options);
  // A dry run of each delete cannot tell what all of them do together.
  const exact = options.yes ? undefined : await keysOutWithout(chosen, items, owner, universe);

  const outcomes = new Map<DiscoveryEndpoint, Outcome>();
  const warnings: string[] = [];
  for (const item of chosen) {
    const own = !exact && (await issue(item.metadata.name, CERTIFICATE_LIFE));
    const onWarning = (text: string): void => void warnings.push(text);
    outcomes.set(item, own ? await remove([own, owner], item, options, onWarning) : 'would delete');
  }
  const going = [...outcomes].filter(([, outcome]) => goes(outcome)).map(([item]) => item);
  const { alone, shared } = await keysHeldBy(going, items, published);
  // A server of version 0.1.0 names no keys in its warnings.
  const gone = options.yes ? kidsMissingIn(await readJwks(member), published) : [];
  const named = exact ?? [...alone, ...gone, ...effectsIn(warnings).effects.keysOut];
  const inDoubt = exact || options.yes ? [] : shared.filter((kid) => !named.includes(kid));
  const keys = [...new Set([...named, ...inDoubt])].sort();
  const pruning = {
    objects: [...outcomes].map(([item, outcome]) => ({ ...peerOf(item), outcome })),
    keys,
    inDoubt,
    jwksEmpty: published.length > 0 && published.every(({ kid = '' }) => named.includes(kid)),
  };
  report(options, { dryRun: !options.yes, ...pruning }, describe(pruning, Boolean(options.yes)));
  if (pruning.objects.some(({ outcome }) => outcome.startsWith('failed'))) process.exitCode = 1;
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
