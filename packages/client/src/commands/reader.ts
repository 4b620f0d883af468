// For the commands that only read, which a member and an owner may both run.
import type { Command } from 'commander';
import { readCa } from '../ca-folder.js';
import type { Login } from '../status/checker.js';
import { locate, serverCaOption, serverOption, type AuthorityOptions } from './authority.js';
import { kubeconfigOption, memberLogin, type MemberOptions } from './member.js';
import { readOwnerKey } from './owner.js';

export interface ReaderOptions extends MemberOptions, Partial<AuthorityOptions> {
  ownerKey?: string;
}

export function withReaderOptions(command: Command): Command {
  return command
    .addOption(kubeconfigOption().conflicts(['server', 'serverCa', 'caDir', 'ownerKey']))
    .addOption(serverOption())
    .addOption(serverCaOption())
    .option('--ca-dir <dir>', "log in as an owner, with the CA's key unless --owner-key is given")
    .option(
      '--owner-key <file>',
      'log in as this owner; without --ca-dir, end --server with the ID',
    );
}

/** As an owner if the options hold an owner's key, and else as the kubeconfig's member. */
export async function readerLogin(options: ReaderOptions, command: Command): Promise<Login> {
  const { caDir, ownerKey, server } = options;
  const key = ownerKey === undefined ? caDir && readCa(caDir) : readOwnerKey(ownerKey);
  if (!key) {
    if (command.getOptionValueSource('server') === 'cli')
      command.error("error: with --server, give an owner's key, with --ca-dir or --owner-key");
    return { connection: await memberLogin(options, command)(), as: 'member' };
  }
  if (!server) command.error("error: give the discovery server's address, with --server");
  const { url, serverCa } = locate({ ...options, server });
  return { connection: { url, serverCa, ...key }, as: ownerKey === undefined ? 'ca' : 'owner' };
}
