// The slips that `discoveryctl replace` stops at, because it would otherwise publish the wrong keys
// in place of the right ones, or keep a cluster's nodes from booting.
import { X509Certificate } from 'node:crypto';
import { accessSync, constants, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileProblem, KOPS_MANAGER, quote, type DiscoveryEndpoint } from '#api';
import { readCertificates } from '../files.js';
import { keysIn } from '../keys/held.js';
import { sameMaterial } from '../keys/parse.js';
import type { Reading } from '../publish/sources.js';
import { universeIn } from '../universe-url.js';

export const KOPS_NOTICE =
  'kOps nodes cannot boot once their CA is shut out: for a kOps cluster, use "discoveryctl replace publishers"';

export function hasKopsNodes(endpoints: DiscoveryEndpoint[]): boolean {
  return endpoints.some(({ metadata }) =>
    metadata.managedFields?.some(({ manager }) => manager === KOPS_MANAGER),
  );
}

/** Goes by the CA's name, because a thief can register as a node, and must not be able to stop us. */
export function refuseKopsCa(folder: string): void {
  const { subject } = new X509Certificate(readCertificates(join(folder, 'ca.crt')));
  if (subject === 'CN=discovery-ca')
    throw new Error(`${KOPS_NOTICE}. If no node uses this CA, add --force. Nothing was changed`);
}

/** A source is the right one if it names this universe as its issuer, or has a key that is stored. */
export async function refuseUnknownSources(
  readings: Reading[],
  endpoints: DiscoveryEndpoint[],
  universe: string,
): Promise<void> {
  if (readings.some(({ cluster }) => universeIn(cluster?.issuer) === universe)) return;
  const keys = readings.flatMap((reading) => reading.keys);
  for (const endpoint of endpoints) {
    const stored = await keysIn(endpoint);
    if (stored.some((each) => keys.some((key) => sameMaterial(each, key)))) return;
  }
  const kids = keys.map(({ kid }) => quote(kid)).join(', ');
  throw new Error(
    `no member has sent any of the keys ${kids}. Either this is the wrong cluster or file, or the thief has removed them: in that case add --force. Nothing was changed`,
  );
}

export function refuseUnwritable(path: string): void {
  try {
    if (path === '-' || statSync(path, { throwIfNoEntry: false })?.isFile() === false)
      throw new Error('it is not a regular file');
    accessSync(dirname(path), constants.W_OK);
  } catch (error) {
    throw new Error(`cannot write ${quote(path)}: ${fileProblem(error)}`, { cause: error });
  }
}
