// From what a user has at hand, such as a file or a kid, to what a policy lists. An entry that
// matches nothing leaves its writer feeling safe, so the usual slips are corrected or refused here.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { calculateJwkThumbprint } from 'jose';
import { checkKey, isUniverseId, quote, type DiscoveryEndpoint, type Jwk } from '#api';
import { isCertificate, publicKeyOf, readKeyFile, universeId, type KeyFileItem } from '#pki';
import { readWith } from '../files.js';
import { parseKeys } from '../keys/parse.js';
import { readCredential } from '../member-file.js';
import { nameMatches, type Entry, type Field } from './edits.js';

/** What is stored in the universe, against which an entry is looked up. */
export interface Lookup {
  endpoints: DiscoveryEndpoint[];
  warn(this: void, warning: string): void;
}

const DERIVED_KID = /^[\w-]{43}$/;
const FINGERPRINT = /(^|=)([\da-f]{2}:){19,}[\da-f]{2}$/i;

/** Drops the invisible characters, and the spaces, quotes and commas at the ends, of pasted text. */
function unwrapped(text: string): string {
  return text.replace(/\p{Cf}/gu, '').replace(/^[\s"'`“”‘’]+|[\s"'`“”‘’,]+$/g, '');
}

function hashOf(item: KeyFileItem): string {
  if (isCertificate(item)) return universeId(item.toString());
  const spki = publicKeyOf(item).export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(spki).digest('hex');
}

/** Undefined if the text should be read as a file's name. */
export function typedKeyHash(text: string): string | undefined {
  const bare = unwrapped(text).toLowerCase();
  if (isUniverseId(bare)) return bare;
  if (existsSync(text)) return undefined;
  if (FINGERPRINT.test(bare))
    throw new Error(
      `${quote(text)} looks like a certificate's fingerprint, but a policy lists the hash of its key: give the certificate's file`,
    );
  if (/^[\da-f]{16,}$/.test(bare))
    throw new Error(`${quote(text)} has ${bare.length} hex digits, but a key hash has 64`);
  return undefined;
}

function onlyHashIn(path: string, items: KeyFileItem[]): string {
  const hashes = [...new Set(items.map(hashOf))];
  if (hashes.length === 1 && hashes[0]) return hashes[0];
  throw new Error(`${quote(path)} holds several keys: give one of ${hashes.join(', ')}`);
}

/** A key hash as it is, or that of the one key in a file. */
export function keyHashOf(text: string): string {
  return typedKeyHash(text) ?? onlyHashIn(text, readWith(text, readKeyFile));
}

/** Like keyHashOf, but of a member's chain or kubeconfig it takes the member's key, not the CA's. */
export function memberKeyHashOf(text: string): string {
  const typed = typedKeyHash(text);
  if (typed) return typed;
  const { items } = readCredential(text);
  const own = items.filter((item) => !isCertificate(item) || !item.ca);
  return onlyHashIn(text, own.length > 0 ? own : items);
}

/** The usable keys, by their derived kids. */
async function byDerivedKid(keys: Jwk[]): Promise<Map<string, Jwk>> {
  const verdicts = await Promise.all(keys.map(checkKey));
  return new Map(verdicts.flatMap((each) => (each.usable ? [[each.derivedKid, each.jwk]] : [])));
}

/**
 * The derived kids of the keys in a file, or of those that a `kid` stands for. A policy knows a
 * signing key only by its derived kid, because a publisher can store any key under any other.
 */
async function derivedKidsOf(text: string, { endpoints, warn }: Lookup): Promise<string[]> {
  if (text === '-' || existsSync(text))
    return [...(await byDerivedKid(await parseKeys(readWith(text, (bytes) => bytes)))).keys()];
  const all = endpoints.flatMap(({ spec }) => spec.oidc?.keys ?? []);
  const kid = DERIVED_KID.test(unwrapped(text)) ? unwrapped(text) : text;
  const stored = await byDerivedKid(all.filter((key) => key.kid === kid));
  if (!DERIVED_KID.test(kid)) return [...stored.keys()];

  // A JWK thumbprint has the form of a derived kid, and follows from one key just as surely.
  for (const [derivedKid, jwk] of stored)
    if ((await calculateJwkThumbprint(jwk)) === kid) return [derivedKid];
  for (const other of [...stored.keys()].filter((each) => each !== kid))
    warn(
      `a key that does not derive the kid ${quote(kid)} is stored under it, and this entry does not match that key. To name it, give ${other}`,
    );
  return [kid];
}

/** @param several Whether a file may hold more than one key. A `kid` never stands for several. */
export async function signingKidsOf(
  text: string,
  lookup: Lookup,
  several: boolean = false,
): Promise<string[]> {
  const kids = await derivedKidsOf(text, lookup);
  if (kids.length === 0)
    throw new Error(`${quote(text)} is neither a file nor the kid of a stored key`);
  if (kids.length > 1 && !(several && (text === '-' || existsSync(text))))
    throw new Error(`${quote(text)} stands for several keys: give one of ${kids.join(', ')}`);
  return kids;
}

/**
 * Refuses a name that matches no member as typed, but does without a label such as `name=`, the
 * namespace, quotes or the rest of a list. Any other name may be that of a member yet to register.
 */
export function memberNameOf(text: string, { endpoints }: Pick<Lookup, 'endpoints'>): string {
  if (text === '') throw new Error('the name is empty: is a variable unset?');
  const isKnown = (pattern: string): boolean =>
    endpoints.some(({ metadata }) => nameMatches(pattern, metadata.name));
  const words = text.replace(/\b(name|CN) ?[=:]/gi, '').split(/[\s,/]+/);
  const meant = isKnown(text) ? [] : words.map(unwrapped).filter((word) => word !== '*');
  const known = meant.filter(isKnown).map(quote).join(' and ');
  if (!known) return text;
  const shown = quote(text).replace(/[^\P{Z} ]|\p{Cf}/gu, (each) => {
    return `\\u${(each.codePointAt(0) ?? 0).toString(16).padStart(4, '0')}`;
  });
  throw new Error(
    `no member is named ${shown}: did you mean ${known}? Give each name by itself; nothing was changed`,
  );
}

/** The entries that one argument of `policy add` or `policy remove` stands for. */
export async function parseEntries(
  field: Field,
  text: string,
  lookup: Lookup,
  adding: boolean,
): Promise<Entry[]> {
  if (field === 'owners' || field === 'authorities') return [keyHashOf(text)];
  // A cluster's sa.pub holds the old key and the new, so only allowing may take a whole file.
  if (field === 'withdrawnKeys' || field === 'allowedKeys')
    return signingKidsOf(text, lookup, adding && field === 'allowedKeys');
  const [, kind, value = ''] = /^(name|group|key)=(.+)$/s.exec(text) ?? [];
  if (kind === 'key') return [{ key: memberKeyHashOf(value) }];
  if (kind === 'name') return [{ name: adding ? memberNameOf(value, lookup) : value }];
  if (kind === 'group' && field === 'publishers') return [{ group: value }];
  const forms = field === 'publishers' ? 'name=NAME, group=GROUP' : 'name=NAME';
  throw new Error(`${quote(text)} is not ${forms} or key=HASH_OR_FILE`);
}
