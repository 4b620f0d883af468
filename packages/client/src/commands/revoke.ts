import type { Command } from 'commander';
import { quote } from '#api';
import { readEndpoints } from '../policy/client.js';
import { nameMatches, withEntries } from '../policy/edits.js';
import { memberKeyHashOf, memberNameOf, signingKidsOf } from '../policy/entries.js';
import { addCommand, type Example } from './help.js';
import { collect } from './options.js';
import { warn } from './output.js';
import { change, governAsOwner, withOwnerOptions, type OwnerOptions } from './owner.js';

interface RevokeOptions extends OwnerOptions {
  certificate?: string[];
  name?: string[];
  signingKey?: string[];
  all?: true;
}

const WAY_BACK = [
  'No key is published, whoever sends it, until you allow one. Once the cluster has a safe key, run:',
  '  discoveryctl policy add allowedKeys KEY_FILE',
];
const KEEP_KEYS =
  '"discoveryctl replace" revokes a certificate or a CA, and publishes your keys under a new one.';
const PUBLISH_FIRST = 'Give the cluster a new signing key, and publish it.';

/** An empty JWKS never stops this command: a leak may call for one, and scripts publish afterwards. */
async function revoke(options: RevokeOptions, command: Command): Promise<void> {
  const { certificate = [], name: names = [], signingKey = [], all } = options;
  if (certificate.length + names.length + signingKey.length === 0 && !all)
    command.error('error: say what to revoke, with --certificate, --name, --signing-key or --all');
  const governed = await governAsOwner(options, command);
  const { universe, connection } = governed;
  const endpoints = names.length + signingKey.length > 0 ? await readEndpoints(connection) : [];
  const lookup = { endpoints, warn };

  const revoked = [
    ...certificate.map((each) => ({ key: memberKeyHashOf(each) })),
    ...names.map((each) => ({ name: memberNameOf(each, lookup) })),
  ];
  const kids = await Promise.all(signingKey.map((each) => signingKidsOf(each, lookup)));
  const withRevoked = withEntries(governed.spec, 'revoked', revoked, universe);
  const spec = withEntries(withRevoked, 'withdrawnKeys', kids.flat(), universe);
  await change(governed, all ? { ...spec, allowedKeys: [] } : spec, options, {
    meaning: all && WAY_BACK,
    ifEmpty: all ? [] : [kids.length > 0 ? PUBLISH_FIRST : KEEP_KEYS],
    afterLeak: true,
  });
  for (const name of names)
    if (!endpoints.some(({ metadata }) => nameMatches(name, metadata.name)))
      warn(`no registered member is named ${quote(name)}: check the spelling`);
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
    [`discoveryctl revoke --all ${flags} --yes`, 'Publish no key at all, until you allow one'],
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
    .option('--all', 'every signing key: sets allowedKeys to the empty list')
    .action(revoke);
}
