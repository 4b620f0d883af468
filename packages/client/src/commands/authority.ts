// For the commands that act with the CA's key.
import { Option, type Command } from 'commander';
import { issueMember } from '#pki';
import { caKeyHash, readCa, recordedUniverse } from '../ca-folder.js';
import { readCertificates } from '../files.js';
import { checked } from './options.js';
import { warn } from './output.js';

export interface AuthorityOptions {
  caDir: string;
  server: string;
  serverCa?: string;
}

export interface Credentials {
  url: string;
  serverCa: string | undefined;
  certificate: string;
  key: string;
}

function serverProblem(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const plain = url?.protocol === 'https:' && url.href === url.origin + url.pathname;
  return plain ? undefined : 'must be an https URL, such as https://discovery.example.com';
}

export function serverOption(): Option {
  return new Option('--server <url>', "the discovery server's address").argParser(
    checked(serverProblem),
  );
}

export function serverCaOption(): Option {
  return new Option(
    '--server-ca <file>',
    "CA of the server's certificate, if the system does not trust it",
  );
}

export function withAuthorityOptions(command: Command): Command {
  return command
    .requiredOption('--ca-dir <dir>', 'holds ca.crt and ca.key')
    .addOption(serverOption().makeOptionMandatory())
    .addOption(serverCaOption());
}

/** The universe that the CA's folder and the server's address name, and how to reach it. */
export function locate({
  caDir,
  server,
  serverCa,
}: Omit<AuthorityOptions, 'caDir'> & { caDir?: string }): {
  universe: string;
  url: string;
  serverCa: string | undefined;
} {
  const [, base = '', given] = /^(.*?)(?:\/([0-9a-f]{64}))?\/*$/.exec(new URL(server).href) ?? [];
  const own = caDir === undefined ? undefined : (recordedUniverse(caDir) ?? caKeyHash(caDir));
  const universe = given ?? own;
  if (!universe) throw new Error("without --ca-dir, --server must end with the universe's ID");
  if (own && own !== universe)
    warn(
      `--server names universe ${universe}, but this CA's is ${own}: it has access only if that universe's policy lists it`,
    );
  return {
    universe,
    url: `${base}/${universe}`,
    serverCa: serverCa === undefined ? undefined : readCertificates(serverCa),
  };
}

export interface Authority {
  universe: string;
  issue(this: void, name: string, lifetime: number, groups?: string[]): Promise<Credentials>;
}

/** Opens a CA's folder, to make members of its universe. */
export function openAuthority(options: AuthorityOptions): Authority {
  const ca = readCa(options.caDir);
  const { universe, url, serverCa } = locate(options);
  return {
    universe,
    async issue(name, lifetime, groups) {
      return { url, serverCa, ...(await issueMember(ca, name, lifetime, groups)) };
    },
  };
}
