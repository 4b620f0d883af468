// The one key that tells a store from every other, and the writes that depend on it.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { tryParseJson, withProperties } from '#api';
import { isStoreError, StoreError, type Entry, type Reading, type Store, type View } from '#store';

export const IDENTITY_KEY = 'identity';

const identitySchema = z.object({
  id: z.string(),
  /** `lost`: a replica that has data found the store empty. `importing`: it is half filled. */
  state: z.enum(['lost', 'importing']).optional(),
  /** When `accept-store` last ran, in milliseconds. */
  accepted: z.number().optional(),
});

export type Identity = z.infer<typeof identitySchema>;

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
