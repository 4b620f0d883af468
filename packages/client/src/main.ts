#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { messageOf, printable, RELEASE } from '#api';
import { readEnvironment } from './commands/environment.js';
import { exampleText } from './commands/help.js';
import { note } from './commands/output.js';

const COMMANDS = new Map<string, () => Promise<(program: Command) => void>>([
  ['init', async () => (await import('./commands/init.js')).addInit],
  ['id', async () => (await import('./commands/id.js')).addId],
  ['issue', async () => (await import('./commands/issue.js')).addIssue],
  ['publish', async () => (await import('./commands/publish.js')).addPublish],
  ['status', async () => (await import('./commands/status.js')).addStatus],
  ['trust', async () => (await import('./commands/trust.js')).addTrust],
  ['doctor', async () => (await import('./commands/doctor.js')).addDoctor],
  ['mirror', async () => (await import('./commands/mirror.js')).addMirror],
  ['peers', async () => (await import('./commands/peers.js')).addPeers],
  ['prune', async () => (await import('./commands/prune.js')).addPrune],
  ['policy', async () => (await import('./commands/policy.js')).addPolicy],
  ['revoke', async () => (await import('./commands/revoke.js')).addRevoke],
  ['replace', async () => (await import('./commands/replace.js')).addReplace],
  ['rotate-ca', async () => (await import('./commands/rotate-ca.js')).addRotateCa],
  ['completion', async () => (await import('./commands/completion.js')).addCompletion],
  ['version', async () => (await import('./commands/version.js')).addVersion],
]);

const program = new Command('discoveryctl')
  .description(
    "Publishes a cluster's OIDC keys to a discovery server, and finds out why a token fails.",
  )
  .version(RELEASE)
  .addHelpText('after', '\nExit codes: 0 done, 1 failed, 2 wrong usage.')
  .addHelpText(
    'after',
    exampleText([
      ['discoveryctl init my-ca', 'Make a universe'],
      [
        'discoveryctl issue my-cluster --ca-dir my-ca --server https://discovery.example.com --out member.kubeconfig',
        'Make a member of it',
      ],
      [
        'discoveryctl publish --kubeconfig member.kubeconfig --from-cluster',
        "Publish the keys of kubectl's present cluster",
      ],
    ]),
  )
  .configureOutput({
    outputError: (text, write) => write(text.split('\n').map(printable).join('\n')),
  })
  .showHelpAfterError('(add --help for the options and an example)')
  .exitOverride();
const named = COMMANDS.get(process.argv[2] ?? '');
// A run that names a command loads only that one, and so starts sooner.
const needed = named ? [named] : [...COMMANDS.values()];
for (const add of await Promise.all(needed.map((load) => load()))) add(program);
readEnvironment(program);

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') note(`error: cannot write the output: ${error.message}`);
  process.exit(error.code === 'EPIPE' ? 0 : 1);
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) note(`error: ${messageOf(error)}`);
  process.exitCode = error instanceof CommanderError ? error.exitCode && 2 : 1;
}
