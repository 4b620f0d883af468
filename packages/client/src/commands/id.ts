import type { Command } from 'commander';
import { isCertificate, readKeyFile, universeId } from '#pki';
import { readWith } from '../files.js';
import { addCommand } from './help.js';
import { outputOption } from './options.js';
import { report, warn, type Reporting } from './output.js';

function universesIn(bytes: Buffer): string[] {
  const certificates = readKeyFile(bytes).filter(isCertificate);
  if (certificates.length === 0) throw new Error('it holds no certificate');
  const cas = certificates.filter(({ ca }) => ca);
  if (cas.length === 0) throw new Error('its certificate is not a CA: give the CA that issued it');
  return [...new Set(cas.map((ca) => universeId(ca.toString())))];
}

export function addId(program: Command): void {
  addCommand(program, 'id <cert>', "print the ID of a CA certificate's universe", [
    ['discoveryctl id my-ca/ca.crt', "Find a universe's ID, to allow it on the server"],
    [
      'echo "https://discovery.example.com/$(discoveryctl id my-ca/ca.crt)/"',
      'Work out the issuer before any key is published',
    ],
  ])
    .addOption(outputOption())
    .action((path: string, options: Reporting) => {
      const [universe = '', ...others] = readWith(path, universesIn);
      if (others.length > 0)
        warn(`this is the file's first CA; the others are ${others.join(', ')}`);
      report(options, { universe }, [universe]);
    });
}
