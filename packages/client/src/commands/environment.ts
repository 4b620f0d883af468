// The flags that stay the same from one command to the next can come from the environment.
import type { Command, Option } from 'commander';
import { messageOf } from '#api';

const VARIABLES = new Map([
  ['--server', 'DISCOVERYCTL_SERVER'],
  ['--server-ca', 'DISCOVERYCTL_SERVER_CA'],
  ['--ca-dir', 'DISCOVERYCTL_CA_DIR'],
  ['--owner-key', 'DISCOVERYCTL_OWNER_KEY'],
]);

function conflict(one: Option, other: Option): boolean {
  const names = (option: Option): string[] =>
    (option as Option & { conflictsWith: string[] }).conflictsWith;
  return names(one).includes(other.attributeName()) || names(other).includes(one.attributeName());
}

/**
 * Commander's own `env` counts a variable as a flag that was typed, so it would report a conflict
 * with `--kubeconfig`. Here a variable is a default until the command line is parsed. It is then
 * dropped if a typed flag conflicts with it, and checked like a flag otherwise.
 */
function readVariable(command: Command, option: Option, variable: string): void {
  option.description += ` (env: ${variable})`;
  const [name, text] = [option.attributeName(), process.env[variable]];
  if (!text) return;
  command.setOptionValueWithSource(name, text, 'default').hook('preAction', () => {
    const typed = (each: Option): boolean =>
      command.getOptionValueSource(each.attributeName()) === 'cli';
    if (typed(option)) return;
    if (command.options.some((each) => typed(each) && conflict(option, each))) {
      command.setOptionValueWithSource(name, undefined, 'default');
      return;
    }
    try {
      command.setOptionValueWithSource(name, option.parseArg?.(text, undefined) ?? text, 'env');
    } catch (error) {
      command.error(`error: $${variable} is invalid. ${messageOf(error)}`);
    }
  });
}

export function readEnvironment(program: Command): void {
  // The --owner-key of init names a file to make, where the variable names one that exists.
  for (const command of program.commands.filter((each) => each.name() !== 'init')) {
    for (const option of command.options) {
      const variable = VARIABLES.get(option.long ?? '');
      if (variable) readVariable(command, option, variable);
    }
  }
}
