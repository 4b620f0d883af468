// The one key that tells a store from every other, and the writes that depend on it.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { tryParseJson, withProperties } from '#api';
import { isStoreError, StoreError, type Entry, type Reading, type Store, type View } from '#store';

export const IDENTITY_KEY = 'identity';

const positionSchema = z.object({ epoch: z.number(), revision: z.number() });

/** Version 0.2.0 reads `id`, `state` and `accepted`, and so holds on a marked store too. */
const identitySchema = z.object({
  id: z.string(),
  /** `lost`: a replica found that the store lacks data. `importing`: it is half filled. */
  state: z.enum(['lost', 'importing']).optional(),
  /** With `lost`, for a store that went back and kept its ID: tells this mark from earlier ones. */
  mark: z.string().optional(),
  /** A random ID, from the start of a `recover` until one has finished. */
  recovering: z.string().optional(),
  /** When `accept-store` began this epoch, in milliseconds. */
  accepted: z.number().optional(),
  epoch: z.number().optional(),
  /** The copy that this epoch began with. The store has all that this copy or an older one had. */
  source: positionSchema.optional(),
  /** Whether `import` began this epoch. */
  imported: z.boolean().optional(),
  /** The IDs that the store had until `recover` gave it the ID of its source. */
  formerly: z.array(z.string()).optional(),
});

/**
 * Orders the copies of one store. Revisions fall when etcd is restored or replaced, so each return
 * to service begins an epoch, whose number is higher than any before it.
 */
export type Position = z.infer<typeof positionSchema>;

/** Where a copy of the data came from, and when it was last known to be what that store held. */
export interface Origin extends Position {
  /** Undefined for a store that only version 0.1.0 has used. */
  identity: string | undefined;
  freshAt: number;
}

export const isNewer = (a: Position, b: Position): boolean =>
  a.epoch === b.epoch ? a.revision > b.revision : a.epoch > b.epoch;

export const epochOf = (identity: Identity | undefined): number =>
  identity?.epoch ?? identity?.accepted ?? 0;

/** The time, so that a store that has lost its identity key still gets a higher number. */
export const epochAfter = (now: number, ...epochs: number[]): number =>
  Math.max(now, ...epochs.map((epoch) => epoch + 1));

/** The identity of a store that has been given all that a copy has. */
export function identityAfter(source: Origin, found: Identity | undefined, now: number): Identity {
  const { identity = found?.id ?? randomUUID(), epoch, revision } = source;
  return {
    id: identity,
    epoch: epochAfter(now, epoch, epochOf(found)),
    source: { epoch, revision },
  };
}

/** Whether the store's epoch began with a copy that is at least as new as this one. */
export function covers(found: Identity | undefined, copy: Origin): boolean {
  if (!found?.source || found.id !== copy.identity) return false;
  return epochOf(found) > copy.epoch && !isNewer(copy, found.source);
}

/** Whether the identities show that a copy came from this store. */
export function isOriginOf(found: Identity | undefined, { identity }: Origin): boolean {
  return identity !== undefined && [found?.id, ...(found?.formerly ?? [])].includes(identity);
}

export type Identity = z.infer<typeof identitySchema>;

/** A store that refuses a write for one of these reasons can still be read. */
export const STORE_REFUSALS = ['full', 'denied', 'corrupt', 'too_many_operations'] as const;

const WRITE_TIMEOUT_MS = 5000;

export const newIdentity = (state?: Identity['state']): Identity => ({ id: randomUUID(), state });

/** A value that this release cannot read still tells one store from another. */
export function identityOf(entry: Entry | undefined): Identity | undefined {
  return entry && (identitySchema.safeParse(tryParseJson(entry.value)).data ?? { id: entry.value });
}

/**
 * The store, for whoever believes that its identity key holds `expected()`. The store itself checks
 * that with each write, so none reaches another store, however long it has waited for a connection.
 */
export function fenced(store: Store, expected: () => Entry | undefined): Store {
  const commit: Store['commit'] = (write) =>
    store.commit(withProperties(write, { fence: { key: IDENTITY_KEY, value: expected()?.value } }));
  // A compaction is no transaction, so it can only be checked just before.
  const compact: Store['compact'] = async (revision) => {
    if ((await store.get(IDENTITY_KEY)).entry?.value !== expected()?.value)
      throw new StoreError('fenced', 'the store has another identity');
    await store.compact(revision);
  };
  return {
    commit,
    compact,
    get: (key, revision) => store.get(key, revision),
    range: (query) => store.range(query),
    count: (prefix, revision) => store.count(prefix, revision),
    watch: (from, listener) => store.watch(from, listener),
    checkSound: () => store.checkSound(),
    isFull: () => store.isFull(),
    reconnect: () => store.reconnect(),
    close: () => store.close(),
  };
}

/** The key as it is after the write, or undefined if it no longer held `current`. */
export async function replaceIdentity(
  store: Store,
  current: Entry | undefined,
  next: Identity | undefined,
): Promise<Reading | undefined> {
  const [key, value] = [IDENTITY_KEY, next && JSON.stringify(next)];
  try {
    const result = await fenced(store, () => current).commit({
      key,
      value,
      expected: current?.revision ?? 0,
      group: key,
      deadline: Date.now() + WRITE_TIMEOUT_MS,
    });
    if (!result.committed) return undefined;
    const { revision } = result;
    return { entry: value === undefined ? undefined : { key, value, revision }, revision };
  } catch (error) {
    if (isStoreError(error, 'fenced')) return undefined;
    throw error;
  }
}

/** How many keys belong to universes. The service's own bookkeeping does not count. */
export async function countData(
  store: Store,
  views: readonly View<unknown>[],
  revision: number,
): Promise<number> {
  const counts = await Promise.all(views.map(({ root }) => store.count(root, revision)));
  return counts.reduce((sum, count) => sum + count, 0);
}
