// For the commands that act with the CA's key.
import { createPrivateKey } from 'node:crypto';
import { join } from 'node:path';
import type { Command } from 'commander';
import { quote } from '#api';
import { isCertificate, issueMember, privateKeyPem, universeId } from '#pki';
import { keyItemsOf, readCertificates, readWith } from '../files.js';
import { checked } from './options.js';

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

export function withAuthorityOptions(command: Command): Command {
  return command
    .requiredOption('--ca-dir <dir>', 'holds ca.crt and ca.key')
    .requiredOption('--server <url>', "the discovery server's address", checked(serverProblem))
    .option(
      '--server-ca <file>',
      "CA of the server's certificate, if the system does not trust it",
    );
}

/** Opens a CA folder, and returns a function that makes members of its universe. */
export function openAuthority({
  caDir,
  server,
  serverCa: serverCaPath,
}: AuthorityOptions): (name: string, lifetime: number) => Promise<Credentials> {
  const certificates = readWith(join(caDir, 'ca.crt'), keyItemsOf).filter(isCertificate);
  const key = readWith(join(caDir, 'ca.key'), (bytes) => privateKeyPem(keyItemsOf(bytes)));
  // During a rotation ca.crt holds several certificates. The key says which one is meant.
  const own = certificates.filter((each) => each.checkPrivateKey(createPrivateKey(key)));
  const certificate = own
    .sort((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo))[0]
    ?.toString();
  if (!certificate)
    throw new Error(`ca.key does not match any certificate in ${quote(join(caDir, 'ca.crt'))}`);

  const universe = universeId(certificate);
  const [, base = '', given = universe] =
    /^(.*?)(?:\/([0-9a-f]{64}))?\/*$/.exec(new URL(server).href) ?? [];
  if (given !== universe)
    throw new Error(
      `--server names universe ${given}, but this CA's is ${universe}: leave the ID out`,
    );
  const serverCa = serverCaPath === undefined ? undefined : readCertificates(serverCaPath);
  return async (name, lifetime) => ({
    url: `${base}/${universe}`,
    serverCa,
    ...(await issueMember({ certificate, key }, name, lifetime)),
  });
}
