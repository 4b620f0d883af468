import { isStoreError } from './errors.js';
import type { Store } from './store.js';

const MARK_KEY = 'compaction';

/**
 * Compacts if no replica has for `interval`, and returns the revision compacted to. Replicas agree
 * through one key: whoever moves it compacts up to its previous revision, so between one and two
 * intervals of history remain. A full store cannot take that write, and is left no history.
 */
export async function compactIfDue(
  store: Store,
  interval: number,
  now: number,
): Promise<number | undefined> {
  const { entry: mark, revision: latest } = await store.get(MARK_KEY);
  // A mark far in the future comes from a wrong clock, and must not stop compaction.
  if (mark && Math.abs(now - Number(mark.value)) < interval) return undefined;
  let revision: number | undefined;
  try {
    const { committed } = await store.commit({
      key: MARK_KEY,
      value: String(now),
      expected: mark?.revision ?? 0,
      group: MARK_KEY,
      deadline: Date.now() + 4000,
    });
    revision = committed ? mark?.revision : undefined;
  } catch (error) {
    if (!isStoreError(error, 'full')) throw error;
    revision = latest;
  }
  if (revision === undefined) return undefined;
  try {
    await store.compact(revision);
  } catch (error) {
    if (isStoreError(error, 'compacted')) return undefined;
    throw error;
  }
  return revision;
}
