import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { fileProblem, quote } from '#api';
import { createCa, universeId } from '#pki';
import { addCommand } from './help.js';
import { outputOption } from './options.js';
import { report, type Reporting } from './output.js';

export function addInit(program: Command): void {
  addCommand(program, 'init <dir>', 'make a CA, and print the ID of its universe', [
    ['discoveryctl init my-ca', 'Make the CA for one cluster. Keep a copy of my-ca/ca.key'],
  ])
    .addOption(outputOption())
    .action(async (folder: string, options: Reporting) => {
      const [certificate, key] = [join(folder, 'ca.crt'), join(folder, 'ca.key')];
      const ca = await createCa('discovery universe CA');
      try {
        mkdirSync(folder, { recursive: true, mode: 0o700 });
        const existing = [key, certificate].find((path) =>
          lstatSync(path, { throwIfNoEntry: false }),
        );
        if (existing)
          throw new Error(`${quote(existing)} already exists, and a CA is never overwritten`);
        writeFileSync(key, ca.key, { flag: 'wx', mode: 0o600, flush: true });
        writeFileSync(certificate, ca.certificate, { flag: 'wx', flush: true });
      } catch (error) {
        throw new Error(`cannot make a CA in ${quote(folder)}: ${fileProblem(error)}`, {
          cause: error,
        });
      }
      const universe = universeId(ca.certificate);
      report(options, { universe, certificate, key }, [universe]);
    });
}
