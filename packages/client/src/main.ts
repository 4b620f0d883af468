#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { messageOf, printable, RELEASE } from '#api';
import { addCompletion } from './commands/completion.js';
import { addDoctor } from './commands/doctor.js';
import { exampleText } from './commands/help.js';
import { addId } from './commands/id.js';
import { addInit } from './commands/init.js';
import { addIssue } from './commands/issue.js';
import { addPeers } from './commands/peers.js';
import { addPolicy } from './commands/policy.js';
import { addPrune } from './commands/prune.js';
import { addPublish } from './commands/publish.js';
import { note } from './commands/output.js';
import { addRevoke } from './commands/revoke.js';
import { addRotateCa } from './commands/rotate-ca.js';
import { addTrust } from './commands/trust.js';
import { addVersion } from './commands/version.js';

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
for (const add of [
  addInit,
  addId,
  addIssue,
  addPublish,
  addTrust,
  addDoctor,
  addPeers,
  addPrune,
  addPolicy,
  addRevoke,
  addRotateCa,
  addCompletion,
  addVersion,
])
  add(program);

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
