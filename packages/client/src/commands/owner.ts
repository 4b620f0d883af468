// For the commands that act as an owner of the universe: how they log in, and how they change its policy.
import type { Command } from 'commander';
import { effectsIn, type Effects, type PolicySpec, type UniversePolicy } from '#api';
import { certificatesPem, privateKeyPem, readKeyFile, type KeyPair } from '#pki';
import { readCa } from '../ca-folder.js';
import { readWith } from '../files.js';
import type { Connection } from '../http.js';
import { readJwks, readPolicy, writePolicy } from '../policy/client.js';
import { differenceOf, ownersShutOut } from '../policy/edits.js';
import { describeEffects, empties, emptyNotice, VERIFIERS_KEEP_KEYS } from '../policy/effects.js';
import { locate, serverCaOption, serverOption, type AuthorityOptions } from './authority.js';
import { outputOption } from './options.js';
import { report, warn, type Reporting } from './output.js';

export interface OwnerOptions extends Partial<AuthorityOptions>, Reporting {
  ownerKey?: string;
  yes?: true;
}

/** The policy as it was read, and the login that read it. */
export interface Governed {
  universe: string;
  connection: Connection;
  stored: UniversePolicy | undefined;
  spec: PolicySpec;
}

export function withOwnerOptions(command: Command): Command {
  return command
    .addOption(serverOption())
    .addOption(serverCaOption())
    .option('--ca-dir <dir>', 'names the universe, and its key logs in unless --owner-key is given')
    .option(
      '--owner-key <file>',
      'from "discoveryctl init"; without --ca-dir, end --server with the ID',
    )
    .option('--yes', 'act; without it, only show what would change')
    .addOption(outputOption());
}

export function readOwnerKey(path: string): KeyPair {
  return readWith(path, (bytes) => {
    const items = readKeyFile(bytes);
    const key = privateKeyPem(items);
    try {
      return { key, certificate: certificatesPem(items) };
    } catch (error) {
      const cure = 'append one, from openssl req -x509 -key FILE -subj /CN=owner';
      throw new Error(`TLS needs a certificate for the key: ${cure}`, { cause: error });
    }
  });
}

export async function govern(connection: Connection, universe: string): Promise<Governed> {
  const stored = await readPolicy(connection);
  return { universe, connection, stored, spec: stored?.spec ?? {} };
}

export function governAsOwner(
  options: OwnerOptions,
  command: Command,
  as?: KeyPair,
): Promise<Governed> {
  const { caDir, ownerKey, server: address } = options;
  if (!address) command.error("error: give the discovery server's address, with --server");
  const login = as ?? (ownerKey === undefined ? caDir && readCa(caDir) : readOwnerKey(ownerKey));
  if (!login) command.error("error: give an owner's key, with --ca-dir or --owner-key");
  const { universe, ...server } = locate({ ...options, server: address });
  return govern({ ...server, ...login }, universe);
}

/** What the server says that a write of this policy does, and its other warnings. */
export async function effectsOf(
  { connection, stored }: Governed,
  spec: PolicySpec,
  dryRun: boolean,
): Promise<{ effects: Effects; others: string[] }> {
  return effectsIn(await writePolicy(connection, stored, spec, dryRun));
}

/** What a command has to say beside the change and its effects. */
export interface Remarks {
  /** What the change means, where a person could expect something else. */
  meaning?: string[];
  /** What to do about an empty JWKS. */
  ifEmpty?: string[];
  /** Whether an empty JWKS would be a side effect, and so stops the command. */
  refuseEmpty?: boolean;
  /** What to do once the change is made. */
  next?: string[];
  /** Whether verifiers may hold a thief's key even if none leaves the JWKS now. */
  afterLeak?: boolean;
}

/** Shows a change and what it does, and makes it with --yes. */
export async function change(
  governed: Governed,
  spec: PolicySpec,
  options: OwnerOptions,
  { meaning = [], ifEmpty = [], next = [], refuseEmpty, afterLeak }: Remarks = {},
): Promise<void> {
  const { universe, connection } = governed;
  const difference = differenceOf(governed.spec, spec, universe);
  const published = await readJwks(connection);
  const refused =
    options.yes && refuseEmpty
      ? empties(published, (await effectsOf(governed, spec, true)).effects)
      : false;
  const acted = Boolean(options.yes) && !refused;
  // Even a write that changes nothing is sent, so that a key that is no owner learns of it.
  const { effects, others } = await effectsOf(governed, spec, !acted || difference.length === 0);
  const jwksEmpty = empties(published, effects);
  const cached = afterLeak || effects.keysOut.length > 0 ? VERIFIERS_KEEP_KEYS : [];
  const flags = refuseEmpty && jwksEmpty ? '--yes and --allow-empty' : '--yes';
  report(options, { universe, dryRun: !acted, spec, ...effects, jwksEmpty }, [
    ...(jwksEmpty ? [emptyNotice(acted), ...ifEmpty, ''] : []),
    ...(difference.length > 0 ? difference : ['The policy says so already.']),
    ...meaning,
    '',
    ...describeEffects(published, effects, acted),
    ...(acted ? [...cached, ...next] : [`Nothing was changed. Add ${flags} to go ahead.`]),
  ]);

  for (const warning of others) warn(warning);
  for (const key of ownersShutOut(governed.spec, spec, universe))
    if (!others.some((warning) => warning.includes(key)))
      warn(
        `the key ${key} is still an owner, so whoever has it can undo this and shut you out. As another owner, run: discoveryctl policy remove owners ${key}`,
      );
  if (refused) throw new Error('this would leave the JWKS empty: add --allow-empty to mean that');
}
