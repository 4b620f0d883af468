import { Option, type Command } from 'commander';
import { nameProblem, renderKubeconfig } from '#api';
import { openAuthority, withAuthorityOptions, type AuthorityOptions } from './authority.js';
import { addCommand } from './help.js';
import { checked, duration, namespaceOption } from './options.js';

interface IssueOptions extends AuthorityOptions {
  namespace?: string;
  validFor: number;
}

export function addIssue(program: Command): void {
  const example =
    'discoveryctl issue my-cluster --ca-dir my-ca --server https://discovery.example.com > member.kubeconfig';
  withAuthorityOptions(addCommand(program, 'issue', 'print a kubeconfig for a new member', example))
    .argument('<name>', "the member's name", checked(nameProblem))
    .addOption(namespaceOption("the kubeconfig's namespace (default: default)"))
    .addOption(
      new Option('--valid-for <duration>', 'life of the certificate')
        .argParser(duration)
        .default(duration('365d'), '365d'),
    )
    .action(async (name: string, options: IssueOptions) => {
      const credentials = await openAuthority(options)(name, options.validFor);
      process.stdout.write(
        renderKubeconfig({ ...credentials, name, namespace: options.namespace }),
      );
    });
}
