import type { Command } from 'commander';
import { RELEASE } from '#api';
import { addCommand } from './help.js';
import { outputOption } from './options.js';
import { report, type Reporting } from './output.js';

export function addVersion(program: Command): void {
  addCommand(program, 'version', "print this program's version", [
    ['discoveryctl version -o json', 'Get the versions for a bug report'],
  ])
    .addOption(outputOption())
    .action((options: Reporting) => {
      const platform = `${process.platform}/${process.arch}`;
      const versions = { version: RELEASE, node: process.versions.node, platform };
      report(options, versions, [`discoveryctl ${RELEASE} (Node ${versions.node}, ${platform})`]);
    });
}
