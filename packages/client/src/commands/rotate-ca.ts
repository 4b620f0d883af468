import { Argument, type Command } from 'commander';
import { quote, shellWord } from '#api';
import { universeId } from '#pki';
import { caKeyHash, readCa, recordUniverse } from '../ca-folder.js';
import { StatusError } from '../errors.js';
import { entriesOf, withEntries, withoutEntries } from '../policy/edits.js';
import { addCommand, type Example } from './help.js';
import {
  change,
  effectsOf,
  governAsOwner,
  withOwnerOptions,
  type Governed,
  type OwnerOptions,
} from './owner.js';

interface RotateOptions extends OwnerOptions {
  newCaDir: string;
}

/** The key hashes of the two CAs. */
interface Rotation {
  old: string;
  next: string;
}

/** A CA that logged in as an owner hands that on. An offline owner stays the only one. */
async function start(
  governed: Governed,
  { next }: Rotation,
  options: RotateOptions,
): Promise<void> {
  const { universe } = governed;
  const withNewCa = withEntries(governed.spec, 'authorities', [next], universe);
  const spec = options.ownerKey ? withNewCa : withEntries(withNewCa, 'owners', [next], universe);
  if (options.yes) {
    // The folder is marked first, or its members would found a universe with another issuer.
    await effectsOf(governed, spec, true);
    recordUniverse(options.newCaDir, universe);
  }
  const steps = [
    '',
    'Members of both CAs now belong to the universe, and its issuer stays. Next:',
    `1. Give every member a new kubeconfig, with: discoveryctl issue NAME --ca-dir ${shellWord(options.newCaDir)} ...`,
    '2. Have each publish its keys with that. One that runs with --every does so by itself.',
    '3. Run this command again, with finish in place of start.',
  ];
  await change(governed, spec, options, { next: steps });
}

async function finish(
  governed: Governed,
  { old, next }: Rotation,
  options: RotateOptions,
): Promise<void> {
  const { universe } = governed;
  if (!entriesOf(governed.spec, 'authorities', universe).includes(next))
    throw new Error('the new CA is not an authority yet: run "rotate-ca start" first');
  const retired = withoutEntries(governed.spec, 'authorities', [old], universe);
  const spec = withoutEntries(retired, 'owners', [old], universe);
  const { keysOut } = (await effectsOf(governed, spec, true)).effects;
  if (keysOut.length > 0) {
    const cure = spec.publishers
      ? " whose name, group or key is among the policy's publishers"
      : '';
    throw new Error(
      `no member of the new CA has published ${keysOut.map(quote).join(', ')}, so those keys would leave the JWKS. Publish each with a new kubeconfig${cure}, or remove it with "discoveryctl revoke --signing-key". Nothing was changed`,
    );
  }
  const done = ['', 'The old CA and its members no longer have any access.'];
  await change(governed, spec, options, { next: done });
}

async function rotate(
  step: 'start' | 'finish',
  options: RotateOptions,
  command: Command,
): Promise<void> {
  const { caDir, newCaDir, ownerKey } = options;
  if (!caDir) command.error("error: name the old CA's folder with --ca-dir");
  const nextCa = readCa(newCaDir);
  const rotation = { old: caKeyHash(caDir), next: universeId(nextCa.certificate) };
  if (rotation.old === rotation.next)
    throw new Error('both CAs have the same key, and a renewed certificate needs no rotation');
  if (step === 'start') return start(await governAsOwner(options, command), rotation, options);
  // No key may take itself out of the owners, so the new CA removes the old one.
  const login = ownerKey ? undefined : nextCa;
  const governed = await governAsOwner(options, command, login).catch((error: unknown) => {
    if (!login || !(error instanceof StatusError) || ![401, 403].includes(error.code)) throw error;
    throw new Error(`the new CA is not let in: run "rotate-ca start" first (${error.message})`, {
      cause: error,
    });
  });
  return finish(governed, rotation, options);
}

export function addRotateCa(program: Command): void {
  const flags = '--ca-dir my-ca --new-ca-dir new-ca --server https://discovery.example.com';
  const examples: Example[] = [
    [
      `discoveryctl rotate-ca start ${flags} --yes`,
      'Let in the members of a CA from "discoveryctl init new-ca"',
    ],
    [`discoveryctl rotate-ca finish ${flags}`, 'See who has not moved yet'],
    [`discoveryctl rotate-ca finish ${flags} --yes`, 'Shut out the old CA'],
  ];
  withOwnerOptions(
    addCommand(program, 'rotate-ca', 'move to a new CA, and keep the issuer', examples),
  )
    .addArgument(
      new Argument('<step>', 'start accepts the new CA, and finish removes the old').choices([
        'start',
        'finish',
      ]),
    )
    .requiredOption('--new-ca-dir <dir>', 'holds the new ca.crt and ca.key')
    .action(rotate);
}
