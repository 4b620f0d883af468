// For the commands that act as a member, with its kubeconfig.
import { Option, type Command } from 'commander';
import type { Connection } from '../http.js';
import { logIn } from '../kubeconfig/connection.js';
import { kubeconfigPaths } from '../kubeconfig/select.js';

export interface MemberOptions {
  kubeconfig?: string;
  context?: string;
}

export function kubeconfigOption(): Option {
  return new Option(
    '--kubeconfig <file>',
    'the member\'s kubeconfig, from "discoveryctl issue" (default: as in kubectl)',
  );
}

export function contextOption(): Option {
  return new Option('--context <name>', "the kubeconfig's context (default: the current one)");
}

/** Each call reads the files again, and stays with the context of the first. */
export function memberLogin(options: MemberOptions, command: Command): () => Promise<Connection> {
  const paths = kubeconfigPaths(options.kubeconfig);
  if (paths.length === 0)
    command.error("error: name the member's kubeconfig with --kubeconfig or $KUBECONFIG");
  let { context } = options;
  return async () => {
    const connection = await logIn(paths, context);
    context = connection.context;
    return connection;
  };
}
