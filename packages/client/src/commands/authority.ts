// For the commands that act with the CA's key.
import { type X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { quote } from '#api';
import {
  isCertificate,
  isPrivateKey,
  issueMember,
  readKeyFile,
  universeId,
  type KeyPair,
} from '#pki';
import { readCertificates, readWith } from '../files.js';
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

/** What Kubernetes distributions keep beside a cluster's CA, and what they name that CA. */
const CLUSTER_FILES = ['sa.key', 'sa.pub', 'apiserver.crt', 'front-proxy-ca.crt'];
const CLUSTER_CA_NAME =
  /^(CN=(kubernetes(-ca)?|minikubeCA|kube-ca|(k3s|rke2)-(client|server)-ca@\d+)|O=kubernetes)$/m;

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

const certificatesIn = (folder: string): X509Certificate[] =>
  readWith(join(folder, 'ca.crt'), readKeyFile).filter(isCertificate);

/** During a rotation ca.crt holds several certificates. The key says which one is meant. */
export function readCa(folder: string): KeyPair {
  const certificates = certificatesIn(folder);
  const key = readWith(join(folder, 'ca.key'), (bytes) => {
    const keys = readKeyFile(bytes).filter(isPrivateKey);
    const [first] = keys;
    if (!first) throw new Error('it holds no private key');
    if (keys.some((other) => !other.equals(first)))
      throw new Error("it holds several private keys, and each is a universe: keep only the CA's");
    return first;
  });
  const [certificate] = certificates
    .filter((each) => each.checkPrivateKey(key))
    .sort((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo));
  if (!certificate)
    throw new Error(`ca.key does not match any certificate in ${quote(join(folder, 'ca.crt'))}`);
  return {
    certificate: certificate.toString(),
    key: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}

export function isClusterCa(folder: string): boolean {
  return (
    CLUSTER_FILES.some((name) => existsSync(join(folder, name))) ||
    certificatesIn(folder).some(({ subject }) => CLUSTER_CA_NAME.test(subject))
  );
}

/** Opens a CA folder, and returns a function that makes members of its universe. */
export function openAuthority({
  caDir,
  server,
  serverCa: serverCaPath,
}: AuthorityOptions): (name: string, lifetime: number, groups?: string[]) => Promise<Credentials> {
  const ca = readCa(caDir);
  const universe = universeId(ca.certificate);
  const [, base = '', given = universe] =
    /^(.*?)(?:\/([0-9a-f]{64}))?\/*$/.exec(new URL(server).href) ?? [];
  if (given !== universe)
    throw new Error(
      `--server names universe ${given}, but this CA's is ${universe}: leave the ID out`,
    );
  const serverCa = serverCaPath === undefined ? undefined : readCertificates(serverCaPath);
  return async (name, lifetime, groups) => ({
    url: `${base}/${universe}`,
    serverCa,
    ...(await issueMember(ca, name, lifetime, groups)),
  });
}
