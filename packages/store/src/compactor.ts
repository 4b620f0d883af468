import { isStoreError } from './errors.js';
import type { Store } from './store.js';

const MARK_KEY = 'compaction';

/**
 * Compacts if no replica has for `interval`, and returns the revision compacted to. Replicas agree
 * through one key: whoever moves it compacts up to its previous revision, so between one and two
 * intervals of history remain.
 */
export async function compactIfDue(
  store: Store,
  interval: number,
  now: number,
): Promise<number | undefined> {
  const { entry: mark } = await store.get(MARK_KEY);
  // A mark far in the future comes from a wrong clock, and must not stop compaction.
  if (mark && Math.abs(now - Number(mark.value)) < interval) return undefined;
  const { committed } = await store.commit({
    key: MARK_KEY,
    value: String(now),
    expected: mark?.revision ?? 0,
    group: MARK_KEY,
    deadline: Date.now() + 4000,
  });
  if (!committed || !mark) return undefined;
  try {
    await store.compact(mark.revision);
  } catch (error) {
    if (isStoreError(error, 'compacted')) return undefined;
    throw error;
  }
  return mark.revision;
}
