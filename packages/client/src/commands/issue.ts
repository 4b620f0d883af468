import { fstatSync } from 'node:fs';
import { Option, type Command } from 'commander';
import { nameProblem, quote, renderKubeconfig } from '#api';
import { isClusterCa } from '../ca-folder.js';
import { writeSecret } from '../files.js';
import { identityToRenew } from '../member-file.js';
import { openAuthority, withAuthorityOptions, type AuthorityOptions } from './authority.js';
import { addCommand, type Example } from './help.js';
import { checked, collect, duration, namespaceOption } from './options.js';
import { note, warn } from './output.js';

interface IssueOptions extends AuthorityOptions {
  namespace?: string;
  validFor: number;
  /** False with --no-group. */
  group?: string[] | false;
  out?: string;
}

/** The bound that RFC 5280 sets on an Organization. */
const MAX_GROUP_LENGTH = 64;

export const groupName = checked((text) =>
  text === '' || [...text].length > MAX_GROUP_LENGTH
    ? `must have 1 to ${MAX_GROUP_LENGTH} characters`
    : undefined,
);

function othersCanReadOutput(): boolean {
  const output = fstatSync(process.stdout.fd);
  return output.isFile() && (output.mode & 0o044) !== 0;
}

async function issue(name: string, options: IssueOptions): Promise<void> {
  const { caDir, validFor, group, out = '-' } = options;
  const { universe, issue: issueTo } = openAuthority(options);
  // A renewed certificate that lacked its groups could stop being a publisher.
  const found = out === '-' ? undefined : identityToRenew(out, universe);
  const previous = found?.name === name ? found : undefined;
  const groups = group === false ? [] : (group ?? previous?.groups ?? []);
  const namespace = options.namespace ?? previous?.namespace;
  const credentials = await issueTo(name, validFor, groups);
  const lost = previous?.groups.filter((each) => !groups.includes(each)) ?? [];
  if (lost.length > 0)
    warn(`the new certificate lacks the old one's groups ${lost.map(quote).join(', ')}`);
  else if (group === undefined && groups.length > 0)
    note(`The new certificate keeps the old one's groups: ${groups.map(quote).join(', ')}.`);
  if (isClusterCa(caDir)) {
    warn(
      `${quote(caDir)} looks like a cluster's own CA. This member can then log in to the cluster with its name and groups, and every kubelet is a member that can publish keys. Make a CA for this purpose with "discoveryctl init".`,
    );
  }
  const kubeconfig = renderKubeconfig({ ...credentials, name, namespace });
  if (out !== '-') return writeSecret(out, kubeconfig);
  if (othersCanReadOutput())
    warn('other users can read this file, which holds a private key: write it with --out');
  process.stdout.write(kubeconfig);
}

export function addIssue(program: Command): void {
  const flags = '--ca-dir my-ca --server https://discovery.example.com';
  const examples: Example[] = [
    [
      `discoveryctl issue my-cluster ${flags} --out member.kubeconfig`,
      'Make a member, or renew one: a running publisher picks up the new file',
    ],
    [
      `discoveryctl issue cp-1 ${flags} --group control-plane --valid-for 90d --out cp-1.kubeconfig`,
      'Make a member of a group',
    ],
  ];
  withAuthorityOptions(addCommand(program, 'issue', 'make a kubeconfig for a new member', examples))
    .argument('<name>', "the member's name", checked(nameProblem))
    .option('--out <file>', 'write it there, readable only by you (default: standard output)')
    .option(
      '--group <group>',
      'an Organization for the certificate; may be repeated (default: those of the member in --out)',
      (text: string, before?: string[] | false) => collect(groupName(text), before || []),
    )
    .option('--no-group', 'do not keep the groups of the member in --out')
    .addOption(
      namespaceOption("the kubeconfig's namespace (default: as in --out, or else default)"),
    )
    .addOption(
      new Option('--valid-for <duration>', 'life of the certificate')
        .argParser(duration)
        .default(duration('365d'), '365d'),
    )
    .action(issue);
}
