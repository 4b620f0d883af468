import type { Command } from 'commander';
import { quote } from '#api';
import { readEndpoints } from '../policy/client.js';
import { nameMatches, withEntries } from '../policy/edits.js';
import { memberKeyHashOf, signingKidOf } from '../policy/entries.js';
import { addCommand, type Example } from './help.js';
import { collect } from './options.js';
import { warn } from './output.js';
import { change, governAsOwner, withOwnerOptions, type OwnerOptions } from './owner.js';

interface RevokeOptions extends OwnerOptions {
  certificate?: string[];
  name?: string[];
  signingKey?: string[];
}

async function revoke(options: RevokeOptions, command: Command): Promise<void> {
  const { certificate = [], name: names = [], signingKey = [] } = options;
  if (certificate.length + names.length + signingKey.length === 0)
    command.error('error: say what to revoke, with --certificate, --name or --signing-key');
  const governed = await governAsOwner(options, command);
  const { universe, connection } = governed;
  const endpoints = await readEndpoints(connection);
  for (const name of names) {
    if (!endpoints.some(({ metadata }) => nameMatches(name, metadata.name)))
      warn(`no registered member is named ${quote(name)}: check the spelling`);
  }

  const revoked = [
    ...certificate.map((each) => ({ key: memberKeyHashOf(each) })),
    ...names.map((name) => ({ name })),
  ];
  const kids = await Promise.all(signingKey.map((each) => signingKidOf(each, endpoints)));
  const spec = withEntries(governed.spec, 'revoked', revoked, universe);
  await change(governed, withEntries(spec, 'withdrawnKeys', kids, universe), options);
}

export function addRevoke(program: Command): void {
  const flags = '--ca-dir my-ca --server https://discovery.example.com';
  const examples: Example[] = [
    [
      `discoveryctl revoke --certificate leaked.kubeconfig ${flags}`,
      'See who and which keys would go with a leaked certificate',
    ],
    [
      `discoveryctl revoke --name node-7 ${flags} --yes`,
      'Shut out every certificate with this name',
    ],
    [
      `discoveryctl revoke --signing-key old-sa.pub ${flags} --yes`,
      'Keep a leaked signing key out of the JWKS, whoever sends it',
    ],
  ];
  withOwnerOptions(
    addCommand(program, 'revoke', 'revoke a certificate, a name or a signing key', examples),
  )
    .option(
      '--certificate <file>',
      'a certificate, a kubeconfig or a key hash; may be repeated',
      collect,
    )
    .option('--name <name>', "a member's name, or its start and a *; may be repeated", collect)
    .option('--signing-key <kid>', 'a kid, or a file with the key; may be repeated', collect)
    .action(revoke);
}
