// Finds the new entries of a policy that match nothing in the universe. An entry that was mistyped or
// badly pasted revokes nobody, while its writer believes that it has.
import type { Sponsor } from '../records/endpoint-format.js';
import type { ListChange } from './policy-changes.js';
import { Names } from './rules.js';

/** What the universe's endpoints show of its clients and keys. */
export interface Stored {
  clients: Iterable<Sponsor>;
  keys: Iterable<{ kid: string; derivedKid: string }>;
}

export interface Unmatched extends ListChange {
  /** A stored value that the writer may have meant, such as `name=node-7`. */
  meant: string | undefined;
  /** It has a character that cannot be seen, or cannot be told from a space. */
  hasInvisible: boolean;
}

const INVISIBLE = /^ | $|(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/u;

/** What is left of a value without case, accents, quotes, dashes, spaces and a pasted `CN=`. */
function fold(value: string): string {
  return value
    .normalize('NFKD')
    .toLowerCase()
    .replace(/^\W*(cn|o|name|group|key)\s*[=:]/, '')
    .replace(/[^\p{L}\p{N}]/gu, '');
}

/** Owners, authorities and allowed keys are left out, since they are listed before they first show. */
export function unmatchedEntries(
  universe: string,
  changes: ListChange[],
  { clients, keys }: Stored,
): Unmatched[] {
  const [names, values] = [new Set<string>(), new Set<string>()];
  const byFold = new Map<string, string>();
  const know = (prefix: string, value: string, typed: string = value): void => {
    values.add(prefix + value);
    byFold.set(fold(typed), prefix + value);
  };
  for (const { name, groups = [], leaf, cas = [universe] } of clients) {
    for (const group of groups) know('group=', group);
    for (const hash of leaf ? [leaf, ...cas] : cas) know('key=', hash);
    know('name=', name);
    names.add(name);
  }
  for (const { kid, derivedKid } of keys) if (derivedKid) know('', derivedKid, kid);

  const added = changes
    .filter(({ list, is }) => is === 'added' && /^(publishers|revoked|withdrawnKeys)$/.test(list))
    .map((change) => ({ change, typed: change.entry.slice(change.list.length + 1) }))
    .filter(({ change, typed }) => change.list === 'withdrawnKeys' || typed.includes('='));
  const patterns = new Names(
    added.flatMap(({ typed }) => (typed.startsWith('name=') ? [typed.slice('name='.length)] : [])),
  );
  for (const name of names) for (const match of patterns.matches(name)) values.add(`name=${match}`);

  return added
    .filter(({ typed }) => !values.has(typed))
    .map(({ change, typed }) => {
      const value = typed.slice(typed.indexOf('=') + 1);
      const meant = fold(value) === '' ? undefined : byFold.get(fold(value));
      return { ...change, meant, hasInvisible: INVISIBLE.test(value) };
    });
}
