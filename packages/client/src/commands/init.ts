import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { fileProblem, quote, shellWord } from '#api';
import { createCa, universeId, type KeyPair } from '#pki';
import { addCommand } from './help.js';
import { outputOption } from './options.js';
import { note, report, type Reporting } from './output.js';

interface InitOptions extends Reporting {
  ownerKey?: string;
}

const SECRET = { flag: 'wx', mode: 0o600, flush: true };

export const newCa = (): Promise<KeyPair> => createCa('discovery universe CA');

function refuseExisting(path: string): void {
  if (lstatSync(path, { throwIfNoEntry: false }))
    throw new Error(`${quote(path)} already exists, and a key is never overwritten`);
}

/** @param given A CA that was made already, to store in place of a new one. */
export async function makeCa(
  folder: string,
  given?: KeyPair,
): Promise<{ universe: string; certificate: string; key: string }> {
  const [certificate, key] = [join(folder, 'ca.crt'), join(folder, 'ca.key')];
  const ca = given ?? (await newCa());
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    [key, certificate].forEach(refuseExisting);
    writeFileSync(key, ca.key, SECRET);
    writeFileSync(certificate, ca.certificate, { flag: 'wx', flush: true });
  } catch (error) {
    throw new Error(`cannot make a CA in ${quote(folder)}: ${fileProblem(error)}`, {
      cause: error,
    });
  }
  return { universe: universeId(ca.certificate), certificate, key };
}

/** Only the key counts. The file holds a certificate too, because TLS needs one to carry it. */
async function makeOwner(path: string): Promise<{ owner: string; ownerKey: string }> {
  const { certificate, key } = await createCa('discovery universe owner');
  try {
    writeFileSync(path, key + certificate, SECRET);
  } catch (error) {
    throw new Error(`cannot write ${quote(path)}: ${fileProblem(error)}`, { cause: error });
  }
  note(
    `The owner key has no rights until you run: discoveryctl policy add owners ${shellWord(path)} ...`,
  );
  return { owner: universeId(certificate), ownerKey: path };
}

async function init(
  folder: string | undefined,
  options: InitOptions,
  command: Command,
): Promise<void> {
  const { ownerKey } = options;
  if (!folder && !ownerKey) command.error('error: name a folder for the CA, or give --owner-key');
  if (ownerKey) refuseExisting(ownerKey);
  const ca = folder ? await makeCa(folder) : undefined;
  const owner = ownerKey ? await makeOwner(ownerKey) : undefined;
  report(options, { ...ca, ...owner }, [ca?.universe ?? owner?.owner ?? '']);
}

export function addInit(program: Command): void {
  addCommand(program, 'init [dir]', 'make a CA, and print the ID of its universe', [
    ['discoveryctl init my-ca', 'Make the CA for one cluster. Keep a copy of my-ca/ca.key'],
    [
      'discoveryctl init --owner-key owner.pem',
      'Make a key to keep offline, which can replace a leaked CA',
    ],
  ])
    .option('--owner-key <file>', 'also make an owner key; without a folder, only that')
    .addOption(outputOption())
    .action(init);
}
