import type { Command } from 'commander';

/** A command line, and the task that it does. */
export type Example = [line: string, task: string];

export function exampleText(examples: Example[]): string {
  const blocks = examples.map(([line, task]) => `  ${line}\n      ${task}.`);
  return `\nExample:\n${blocks.join('\n\n')}`;
}

export function addCommand(
  program: Command,
  usage: string,
  description: string,
  examples: Example[],
): Command {
  return program
    .command(usage)
    .description(description)
    .addHelpText('after', exampleText(examples));
}
