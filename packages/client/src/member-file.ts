// A member's credential in a file: a kubeconfig, or a certificate with or without its chain.
import { existsSync, statSync } from 'node:fs';
import { decodeText, quote } from '#api';
import {
  commonNameOf,
  isCertificate,
  readKeyFile,
  universeId,
  valuesIn,
  type KeyFileItem,
} from '#pki';
import { readWith } from './files.js';
import type { Connection } from './http.js';
import { loadKubeconfig } from './kubeconfig/connection.js';
import { universeIn } from './universe-url.js';

/** What a policy can know a member by, and what its kubeconfig says of where it writes. */
export interface Identity {
  name: string;
  groups: string[];
  keyHash: string;
  namespace?: string;
  universe?: string;
}

export function readCredential(path: string): { items: KeyFileItem[]; connection?: Connection } {
  const bytes = readWith(path, (read) => read);
  if (!/client-certificate/.test(decodeText(bytes) ?? ''))
    return { items: readWith(path, () => readKeyFile(bytes)) };
  const connection = loadKubeconfig(path);
  return { items: readKeyFile(Buffer.from(connection.certificate ?? '')), connection };
}

export function identityIn(path: string): Identity {
  const { items, connection } = readCredential(path);
  const [leaf, ...more] = items.filter(isCertificate).filter(({ ca }) => !ca);
  if (!leaf || more.length > 0)
    throw new Error(`${quote(path)} is not the certificate or the kubeconfig of one member`);
  return {
    name: commonNameOf(leaf),
    groups: valuesIn(leaf.subject, 'O'),
    keyHash: universeId(leaf.toString()),
    namespace: connection?.namespace,
    universe: universeIn(connection?.url),
  };
}

/** The member of this universe whose kubeconfig is about to be overwritten, if the file is one. */
export function identityToRenew(path: string, universe: string | undefined): Identity | undefined {
  if (!existsSync(path) || !statSync(path).isFile()) return undefined;
  try {
    const identity = identityIn(path);
    return identity.universe === universe ? identity : undefined;
  } catch {
    // The file is empty or holds something else, so there is nothing to carry over.
    return undefined;
  }
}
