import type { Command } from 'commander';

export function addCommand(
  program: Command,
  usage: string,
  description: string,
  example: string,
): Command {
  return program
    .command(usage)
    .description(description)
    .addHelpText('after', `\nExample:\n  ${example}`);
}
