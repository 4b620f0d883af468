// For the commands that act as an owner of the universe: how they log in, and how they change its policy.
import type { Command } from 'commander';
import { jsonEqual, type PolicySpec, type UniversePolicy } from '#api';
import { certificatesPem, privateKeyPem, readKeyFile, type KeyPair } from '#pki';
import { readCa } from '../ca-folder.js';
import { readWith } from '../files.js';
import type { Connection } from '../http.js';
import { readPolicy, writePolicy } from '../policy/client.js';
import { policyLines } from '../policy/edits.js';
import { effectsIn, type Effects } from '../warnings.js';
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

export async function effectsOf(
  { connection, stored }: Governed,
  spec: PolicySpec,
  dryRun: boolean,
): Promise<Effects> {
  const { effects, others } = effectsIn(await writePolicy(connection, stored, spec, dryRun));
  for (const warning of others) warn(warning);
  return effects;
}

function describe({ keysOut, keysBack, membersOut, complete }: Effects, acted: boolean): string[] {
  const list = (heading: string, names: string[], none?: string): string[] =>
    names.length > 0
      ? [heading, ...names.map((name) => `  ${name}`)]
      : none && complete
        ? [none]
        : [];
  const are = acted ? 'are' : 'would be';
  return [
    ...list(
      `These members ${are} shut out:`,
      membersOut,
      `No registered member ${acted ? 'is' : 'would be'} shut out.`,
    ),
    ...list(
      `These keys ${are} out of the JWKS, so tokens signed with them fail:`,
      keysOut,
      `No published key ${acted ? 'is' : 'would be'} taken out.`,
    ),
    ...list(`These keys ${are} back in the JWKS:`, keysBack),
    ...(complete ? [] : ['More is affected than the server could list.']),
  ];
}

/** Shows a change and what it does, and makes it with --yes. `next` is what to do once it is made. */
export async function change(
  governed: Governed,
  spec: PolicySpec,
  options: OwnerOptions,
  next: string[] = [],
): Promise<void> {
  const { universe } = governed;
  const [before, after] = [policyLines(governed.spec, universe), policyLines(spec, universe)];
  const only = (lines: string[], others: string[], sign: string): string[] => {
    const known = new Set(others);
    return lines.filter((line) => !known.has(line)).map((line) => `${sign} ${line}`);
  };
  const acted = Boolean(options.yes);
  // Even a write that changes nothing is sent, so that a key that is no owner learns of it.
  const effects = await effectsOf(governed, spec, !acted || jsonEqual(before, after));
  const difference = [...only(before, after, '-'), ...only(after, before, '+')];
  report(options, { universe, dryRun: !acted, spec, ...effects }, [
    ...(difference.length > 0 ? difference : ['The policy says so already.']),
    '',
    ...describe(effects, acted),
    ...(acted ? next : ['Nothing was changed. Add --yes to go ahead.']),
  ]);
}
