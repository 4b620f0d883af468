// Which keys the sources had before the checks began. Sources show only their present keys, and
// the service cannot tell a member from a thief who has its certificate. So this goes by order: a
// rotation replaces an older key with a newer one, while a thief's key arrives after the real one.
import type { ListedKey, SeenKey } from './evidence.js';

export interface Past {
  sources: SeenKey[];
  served: SeenKey[];
  /** Undefined if the service has no list. */
  listed: ListedKey[] | undefined;
  publishers: ReadonlySet<string>;
  /** The kids that those publishers have marked for withdrawal. */
  withdrawing: ReadonlySet<string>;
}

/** The members that publish these sources: the caller if it is one, and else each key's first sender. */
export function publishersOf(
  sources: SeenKey[],
  listed: ListedKey[],
  caller: string | undefined,
): Set<string> {
  const present = listed.filter(({ name }) => sources.some((key) => key.name === name));
  const callerSent = present.some(({ sentBy }) => sentBy.some(({ name }) => name === caller));
  if (caller !== undefined && (callerSent || present.length === 0)) return new Set([caller]);
  return new Set(present.flatMap(({ sentBy }) => sentBy[0]?.name ?? []));
}

/**
 * The names of the sources' earlier keys. Such a key
 *
 * 1. was sent by the sources' own publisher, no later than the newest key that they have now;
 * 2. does not use the derived kid of one of their keys; and
 * 3. is no longer served, or is marked for withdrawal.
 *
 * A service with no list leaves only the mark to go by.
 */
export function earlierKeys(past: Past): Set<string> {
  const { sources, served, listed, publishers, withdrawing } = past;
  const present = new Set(sources.map(({ name }) => name));
  const isLeaving = (name: string): boolean =>
    served.every((key) => key.name !== name || (withdrawing.has(key.kid) && !present.has(key.kid)));
  if (!listed) return new Set(served.map(({ name }) => name).filter(isLeaving));

  const newest = listed
    .filter(({ name }) => present.has(name))
    .reduce((time, { addedAt }) => Math.max(time, Date.parse(addedAt)), -Infinity);
  const earlier = listed.filter(
    ({ name, kids, sentBy, addedAt }) =>
      sentBy.some((sender) => publishers.has(sender.name)) &&
      Date.parse(addedAt) <= newest &&
      !kids.some((kid) => present.has(kid)) &&
      isLeaving(name),
  );
  return new Set(earlier.map(({ name }) => name));
}
