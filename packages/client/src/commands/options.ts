// The options that several commands take, and the parsers of their values.
import { InvalidArgumentError, Option } from 'commander';
import { messageOf, namespaceProblem, parseDuration } from '#api';

export function outputOption(...more: string[]): Option {
  return new Option('-o, --output <format>', 'how to report')
    .choices(['text', 'json', ...more])
    .default('text');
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

export function durationOrZero(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new InvalidArgumentError(
      `${messageOf(error).replace(/^./, (first) => first.toUpperCase())}.`,
    );
  }
}

export function duration(text: string): number {
  const milliseconds = durationOrZero(text);
  if (milliseconds === 0) throw new InvalidArgumentError('It must be above zero.');
  return milliseconds;
}

export function collect(value: string, before: string[] = []): string[] {
  return [...before, value];
}
