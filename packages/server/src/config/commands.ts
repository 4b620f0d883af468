// The operator's commands, as the command line sees them. commands/run.ts carries them out.
import { InvalidArgumentError, Option, type Command } from 'commander';
import { flagName, isUniverseId } from '#api';
import { FLAGS } from './flags.js';

export type Invocation =
  | { name: 'export' }
  | { name: 'accept-store'; dryRun?: true }
  | { name: 'recover'; source?: string; universe?: string[]; yes?: true; salvage?: true }
  | { name: 'import'; file: string }
  | { name: 'universes'; output?: 'json' }
  | { name: 'block' | 'unblock'; id: string }
  | { name: 'delete'; id: string; yes?: true };

function universeId(text: string): string {
  const id = text.toLowerCase();
  if (!isUniverseId(id))
    throw new InvalidArgumentError('Write the 64 hex digits that "universes" shows');
  return id;
}

export function addCommands(program: Command, choose: (invocation: Invocation) => void): void {
  const storageFlags = Object.keys(FLAGS)
    .filter((name) => name.startsWith('etcd') || name === 'dataDir' || name === 'dev')
    .map((name) => `  ${flagName(name)}\n`);
  const add = (name: Invocation['name'], description: string): Command =>
    program
      .command(name)
      .description(description)
      .addHelpText(
        'after',
        `\nIt finds the store as the server does, by these flags or their variables:\n${storageFlags.join('')}`,
      )
      .action(function (this: Command) {
        const given = this.registeredArguments.map((each, index) => [
          each.name(),
          this.processedArgs[index] as string,
        ]);
        choose({ ...Object.fromEntries(given), ...this.opts(), name } as Invocation);
      });
  const addForUniverse = (name: Invocation['name'], description: string): Command =>
    add(name, description).argument('<id>', "the universe's ID", universeId);

  add('export', 'write the whole store to standard output');
  add('import', 'fill an empty store from an export or a cache file').argument(
    '<file>',
    'the file, or - for standard input',
  );
  add('recover', 'put back the keys, policies and blocks that the store has lost')
    .argument(
      '[source]',
      "an export, a folder of them, or - for standard input; this replica's own copy if not given",
    )
    .option(
      '--universe <id>',
      'only this universe, even if it may have been deleted on purpose; repeatable',
      (text, earlier: string[] = []) => [...earlier, universeId(text)],
    )
    .option('--salvage', 'take the sound lines of a file that is cut short or damaged')
    .option('--yes', 'recover; without it, only show what would change');
  add('accept-store', 'make holding replicas drop their keys and follow the store as it is').option(
    '--dry-run',
    'only show what they would lose',
  );
  add('universes', 'list the universes').addOption(
    new Option('-o, --output <format>', 'for programs').choices(['json']),
  );
  addForUniverse('block', 'refuse its members and hide its documents; the data stays');
  addForUniverse('unblock', 'serve a blocked universe again');
  addForUniverse('delete', "remove a universe's endpoints and policy").option(
    '--yes',
    'delete; without it, only show what would go',
  );
}
