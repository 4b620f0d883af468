// What the commands have in common: options, their parsing, and output.
import { InvalidArgumentError, Option, type Command } from 'commander';
import { messageOf, namespaceProblem, parseDuration, printable } from '#api';

export interface Reporting {
  output: 'text' | 'json';
}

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

export function outputOption(): Option {
  return new Option('-o, --output <format>', 'how to report')
    .choices(['text', 'json'])
    .default('text');
}

export function kubeconfigOption(): Option {
  return new Option('--kubeconfig <file>', 'the member\'s kubeconfig, from "discoveryctl issue"')
    .env('KUBECONFIG')
    .makeOptionMandatory();
}

export function namespaceOption(description: string): Option {
  return new Option('-n, --namespace <name>', description).argParser(checked(namespaceProblem));
}

/** An argument parser from a function that says what is wrong. */
export function checked(problemOf: (text: string) => string | undefined): (text: string) => string {
  return (text) => {
    const problem = problemOf(text);
    if (problem) throw new InvalidArgumentError(`It ${problem}.`);
    return text;
  };
}

export function duration(text: string): number {
  try {
    const milliseconds = parseDuration(text);
    if (milliseconds === 0) throw new Error('it must be above zero');
    return milliseconds;
  } catch (error) {
    throw new InvalidArgumentError(
      `${messageOf(error).replace(/^./, (first) => first.toUpperCase())}.`,
    );
  }
}

export function collect(value: string, before: string[] = []): string[] {
  return [...before, value];
}

/** Names and addresses come from other members, so every line is made safe for a terminal. */
export function print(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function note(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

export function report({ output }: Reporting, value: object, lines: string[]): void {
  print(...(output === 'json' ? JSON.stringify(value, null, 2).split('\n') : lines));
}

export function table(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('   ')
      .trimEnd(),
  );
}

/** Fires on SIGINT or SIGTERM, so that a command that runs for ever can end with 0. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => controller.abort());
  return controller.signal;
}
