// This folder lets an owner see every key that its issuer has served. Keys that an endpoint holds are
// read from the endpoints, so adding a key and a heartbeat write nothing here. Only what the endpoints
// no longer show is stored, in one record for each universe: its key history.
//
// The invariant: a key that was stored in the last 90 days is in an endpoint or in the history, or
// else the history says that it has dropped keys from that time. This file has the history's pure
// rules, recorder.ts writes it, and listing.ts joins it with the endpoints.
import type { KeySender } from '#api';

export const RETENTION = 90 * 86_400_000;

const MAX_KIDS = 8;
const MAX_SENDERS = 20;

/** What is known of one public key. Times are in milliseconds. */
export interface KeyEntry {
  /** The name of its SigningKey. */
  name: string;
  type: string;
  kids: string[];
  sentBy: KeySender[];
  addedAt: number;
  truncated?: boolean;
}

export interface RemovedKey extends KeyEntry {
  /** When an endpoint last let go of the key, or of one of its kids or senders. Another may hold it still. */
  removedAt: number;
}

export interface History {
  /** In the order of their removal. */
  keys: RemovedKey[];
  dropped?: { count: number; lastRemovedAt: number };
}

export interface Capacity {
  keys: number;
  bytes: number;
}

export const isSameSender = (a: KeySender, b: KeySender): boolean =>
  a.name === b.name && a.keyHash === b.keyHash;

/** All that two entries for one key know. The first sender stays first, however many follow. */
export function joinEntries(a: KeyEntry, b: KeyEntry): KeyEntry {
  const [first, second] = b.addedAt < a.addedAt ? [b, a] : [a, b];
  const kids = [...new Set([...first.kids, ...second.kids])];
  const sentBy = [
    ...first.sentBy,
    ...second.sentBy.filter((sender) => !first.sentBy.some((each) => isSameSender(each, sender))),
  ];
  const joined: KeyEntry = {
    name: first.name,
    type: first.type,
    kids: kids.slice(0, MAX_KIDS),
    sentBy: sentBy.slice(0, MAX_SENDERS),
    addedAt: first.addedAt,
  };
  if (a.truncated || b.truncated || kids.length > MAX_KIDS || sentBy.length > MAX_SENDERS)
    joined.truncated = true;
  return joined;
}

export function joinRemoved(known: RemovedKey | undefined, key: RemovedKey): RemovedKey {
  if (!known) return key;
  const removedAt = Math.max(known.removedAt, key.removedAt);
  return Object.assign(joinEntries(known, key), { removedAt });
}

/** The history's entry for a key, if that has all the kids and senders that it has room for. */
export function entryCovering({ keys }: History, key: KeyEntry): RemovedKey | undefined {
  const known = keys.find(({ name }) => name === key.name);
  if (!known) return undefined;
  const joined = joinEntries(known, key);
  const isSame =
    joined.kids.every((kid) => known.kids.includes(kid)) &&
    joined.sentBy.every((sender) => known.sentBy.some((each) => isSameSender(each, sender))) &&
    joined.truncated === known.truncated;
  return isSame ? known : undefined;
}

/** When the last of the history runs out. */
export function endOf({ keys, dropped }: History): number {
  const last = keys.reduce((time, { removedAt }) => Math.max(time, removedAt), -Infinity);
  return Math.max(last, dropped?.lastRemovedAt ?? -Infinity) + RETENTION;
}

/** How many of the oldest keys must go for the rest to fit. */
function excessOf(keys: RemovedKey[], capacity: Capacity): number {
  let excess = Math.max(0, keys.length - capacity.keys);
  let bytes = Buffer.byteLength(JSON.stringify(keys.slice(excess)));
  while (bytes > capacity.bytes && excess < keys.length)
    bytes -= Buffer.byteLength(JSON.stringify(keys[excess++])) + 1;
  return excess;
}

/**
 * The history with more keys, less what has run out and what there is no room for. Several replicas
 * may add the same keys, so one that is no newer than the last that was dropped is not counted again.
 */
export function withKeys(
  history: History,
  more: Iterable<RemovedKey>,
  capacity: Capacity,
  now: number,
): History {
  const isCurrent = (removedAt: number): boolean => removedAt + RETENTION > now;
  const stored = history.keys.filter(({ removedAt }) => isCurrent(removedAt));
  const byName = new Map(stored.map((key) => [key.name, key]));
  for (const key of more)
    if (isCurrent(key.removedAt)) byName.set(key.name, joinRemoved(byName.get(key.name), key));
  const keys = [...byName.values()].sort((a, b) => a.removedAt - b.removedAt);
  const lost = keys.splice(0, excessOf(keys, capacity));

  let { dropped } = history;
  if (dropped && !isCurrent(dropped.lastRemovedAt)) dropped = undefined;
  const last = lost.at(-1);
  if (last) {
    const { count = 0, lastRemovedAt = -Infinity } = dropped ?? {};
    const wasStored = new Set(stored.map(({ name }) => name));
    const uncounted = lost.filter(
      (key) => wasStored.has(key.name) || key.removedAt > lastRemovedAt,
    );
    dropped = {
      count: count + uncounted.length,
      lastRemovedAt: Math.max(lastRemovedAt, last.removedAt),
    };
  }
  return dropped ? { keys, dropped } : { keys };
}

/** Two histories of one universe as one. Merging either of them in again changes nothing. */
export function mergeHistories(a: History, b: History, capacity: Capacity, now: number): History {
  const drops = [a.dropped, b.dropped].filter((each) => each !== undefined);
  if (drops.length === 0) return withKeys(a, b.keys, capacity, now);
  // The two may have dropped the same keys before they parted, so their counts are not added.
  const dropped = {
    count: Math.max(...drops.map(({ count }) => count)),
    lastRemovedAt: Math.max(...drops.map(({ lastRemovedAt }) => lastRemovedAt)),
  };
  return withKeys({ keys: [], dropped }, [...a.keys, ...b.keys], capacity, now);
}
