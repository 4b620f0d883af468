import type { Command } from 'commander';
import { isCertificate, universeId } from '#pki';
import { keyItemsOf, readWith } from '../files.js';
import { addCommand } from './help.js';
import { outputOption } from './options.js';
import { note, report, type Reporting } from './output.js';

function universesIn(bytes: Buffer): string[] {
  const certificates = keyItemsOf(bytes).filter(isCertificate);
  if (certificates.length === 0) throw new Error('it holds no certificate');
  const cas = certificates.filter(({ ca }) => ca);
  if (cas.length === 0) throw new Error('its certificate is not a CA: give the CA that issued it');
  return [...new Set(cas.map((ca) => universeId(ca.toString())))];
}

export function addId(program: Command): void {
  addCommand(
    program,
    'id <cert>',
    "print the ID of a CA certificate's universe",
    'discoveryctl id my-ca/ca.crt',
  )
    .addOption(outputOption())
    .action((path: string, options: Reporting) => {
      const [universe = '', ...others] = readWith(path, universesIn);
      if (others.length > 0)
        note(`warning: this is the file's first CA; the others are ${others.join(', ')}`);
      report(options, { universe }, [universe]);
    });
}
