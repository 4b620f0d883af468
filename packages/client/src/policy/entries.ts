// From what a user has at hand, such as a file or a kid, to what a policy lists.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { checkKey, decodeText, isUniverseId, quote, type DiscoveryEndpoint, type Jwk } from '#api';
import { isCertificate, publicKeyOf, readKeyFile, universeId, type KeyFileItem } from '#pki';
import { readWith } from '../files.js';
import { parseKeys } from '../keys/parse.js';
import { loadKubeconfig } from '../kubeconfig/connection.js';
import type { Entry, Field } from './edits.js';

function idOf(item: KeyFileItem): string {
  if (isCertificate(item)) return universeId(item.toString());
  const spki = publicKeyOf(item).export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(spki).digest('hex');
}

/** A key hash as it is, or that of the one key in a file. */
export function keyHashOf(text: string): string {
  if (isUniverseId(text)) return text;
  return readWith(text, (bytes) => {
    const ids = [...new Set(readKeyFile(bytes).map(idOf))];
    if (ids.length === 1 && ids[0]) return ids[0];
    throw new Error(`it holds several keys: give one of ${ids.join(', ')}`);
  });
}

/** Like keyIdOf, but of a member's chain or kubeconfig it takes the member's own key, not the CA's. */
export function memberKeyHashOf(text: string): string {
  if (isUniverseId(text)) return text;
  const bytes = readWith(text, (read) => read);
  const isKubeconfig = /client-certificate/.test(decodeText(bytes) ?? '');
  const items = isKubeconfig
    ? readKeyFile(Buffer.from(loadKubeconfig(text).certificate ?? ''))
    : readWith(text, () => readKeyFile(bytes));
  const own = items.filter((item) => !isCertificate(item) || !item.ca);
  const ids = [...new Set((own.length > 0 ? own : items).map(idOf))];
  if (ids.length === 1 && ids[0]) return ids[0];
  throw new Error(`${quote(text)} holds several keys: give one of ${ids.join(', ')}`);
}

async function derivedKids(keys: Jwk[]): Promise<string[]> {
  const verdicts = await Promise.all(keys.map(checkKey));
  return [...new Set(verdicts.flatMap((verdict) => (verdict.usable ? [verdict.derivedKid] : [])))];
}

/** A policy knows a signing key only by its derived `kid`: any other can be changed at will. */
export async function signingKidOf(text: string, endpoints: DiscoveryEndpoint[]): Promise<string> {
  const keys = existsSync(text)
    ? await parseKeys(readWith(text, (bytes) => bytes))
    : endpoints.flatMap(({ spec }) => spec.oidc?.keys ?? []).filter(({ kid }) => kid === text);
  const kids = await derivedKids(keys);
  if (kids.length > 1)
    throw new Error(`${quote(text)} stands for several keys: give one of ${kids.join(', ')}`);
  const kid = kids[0] ?? /^[\w-]{43}$/.exec(text)?.[0];
  if (!kid) throw new Error(`${quote(text)} is neither a file nor the kid of a stored key`);
  return kid;
}

export async function parseEntry(
  field: Field,
  text: string,
  endpoints: DiscoveryEndpoint[],
): Promise<Entry> {
  if (field === 'owners' || field === 'authorities') return keyHashOf(text);
  if (field === 'withdrawnKeys') return signingKidOf(text, endpoints);
  const [, kind, value = ''] = /^(name|group|key)=(.+)$/s.exec(text) ?? [];
  if (kind === 'key') return { key: memberKeyHashOf(value) };
  if (kind === 'name') return { name: value };
  if (kind === 'group' && field === 'publishers') return { group: value };
  const forms = field === 'publishers' ? 'name=NAME, group=GROUP' : 'name=NAME';
  throw new Error(`${quote(text)} is not ${forms} or key=HASH_OR_FILE`);
}
