// A folder with ca.crt and ca.key.
import type { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isUniverseId, quote, textOf } from '#api';
import { isCertificate, isPrivateKey, readKeyFile, universeId, type KeyPair } from '#pki';
import { readWith, writeSecret } from './files.js';
import { keyHashOf } from './policy/entries.js';

/**
 * After a rotation, a CA's key no longer gives the universe's ID, so this file beside it holds the
 * ID.
 */
const UNIVERSE_FILE = 'universe';

/** What Kubernetes distributions keep beside a cluster's CA, and what they name that CA. */
const CLUSTER_FILES = ['sa.key', 'sa.pub', 'apiserver.crt', 'front-proxy-ca.crt'];
const CLUSTER_CA_NAME =
  /^(CN=(kubernetes(-ca)?|minikubeCA|kube-ca|(k3s|rke2)-(client|server)-ca@\d+)|O=kubernetes)$/m;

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
  const subjects = certificatesIn(folder).map(({ subject }) => subject);
  // The folder of discovery-server --dev has an sa.key too.
  if (subjects.includes('CN=development universe')) return false;
  return (
    CLUSTER_FILES.some((name) => existsSync(join(folder, name))) ||
    subjects.some((subject) => CLUSTER_CA_NAME.test(subject))
  );
}

/**
 * The key hash of a folder's CA. The folder may lack ca.key, since an owner with a key of its own
 * can replace a CA whose key is lost.
 */
export function caKeyHash(folder: string): string {
  return existsSync(join(folder, 'ca.key'))
    ? universeId(readCa(folder).certificate)
    : keyHashOf(join(folder, 'ca.crt'));
}

export function recordedUniverse(folder: string): string | undefined {
  const path = join(folder, UNIVERSE_FILE);
  if (!existsSync(path)) return undefined;
  return readWith(path, (bytes) => {
    const id = textOf(bytes).trim();
    if (!isUniverseId(id)) throw new Error('it does not hold a universe ID');
    return id;
  });
}

export function recordUniverse(folder: string, universe: string): void {
  const recorded = recordedUniverse(folder) ?? universe;
  if (recorded !== universe)
    throw new Error(`${quote(folder)} belongs to universe ${recorded} already`);
  writeSecret(join(folder, UNIVERSE_FILE), `${universe}\n`);
}
