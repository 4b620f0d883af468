// Changes that a watch shows without a write of the head, such as those of `etcdctl del`.
import type { Entry, Store, StoreEvent, ViewSet } from '#store';
import { lossIn } from './comparison.js';
import type { Difference } from './difference.js';
import { hasOneChangePerUniverse } from './history.js';
import type { Circumstances } from './merge.js';
import { isDropped } from './records.js';

/**
 * The first loss, if any, that applying one revision's events to the views would cause. Undefined if they
 * drop no entry, or are the service's own deletes on a full etcd.
 */
export async function lossesOfEdit(
  store: Store,
  views: ViewSet,
  events: StoreEvent[],
  given: Omit<Circumstances, 'history'>,
): Promise<Difference[] | undefined> {
  const areDeletes = events.every(({ value }) => value === undefined);
  if (areDeletes && hasOneChangePerUniverse(events) && (await store.isFull())) return undefined;

  const changes = new Map<string, Entry | undefined>();
  for (const { key, value, revision } of events)
    changes.set(key, value === undefined ? undefined : { key, value, revision });
  let dropsEntries = false;
  for (const universe of new Set(events.flatMap(({ key }) => views.partitionOf(key) ?? []))) {
    const own = views.itemsOf(universe);
    const dropped = own.filter(
      (entry) => changes.has(entry.key) && isDropped(entry, changes.get(entry.key)),
    );
    if (dropped.length === 0) continue;
    dropsEntries = true;
    const stored = own.flatMap((entry) =>
      changes.has(entry.key) ? (changes.get(entry.key) ?? []) : entry,
    );
    const edited = new Set(dropped.map(({ key }) => key));
    const loss = lossIn(universe, own, stored, { ...given, history: 'continuous', edited });
    if (loss) return [loss];
  }
  return dropsEntries ? [] : undefined;
}
