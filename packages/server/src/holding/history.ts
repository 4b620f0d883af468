// What a store's history says about a copy of it. Every write of the service also writes the head key,
// so a change without one was made by another program, or is a delete on a full etcd.
import {
  HEAD_KEY,
  isStoreError,
  StoreError,
  type Entry,
  type Reading,
  type Store,
  type StoreEvent,
} from '#store';
import { epochOf, identityOf, isOriginOf, type Origin } from './identity.js';

/**
 * - `continuous`: the store went on from the copy, and still has every change since.
 * - `rewound`: the store went back to before the copy, as after a snapshot was restored.
 * - `refilled`: a later epoch of the store began with other data than the copy's.
 * - `unknown`: nothing speaks against `continuous`, but etcd has compacted the changes.
 * - `unrelated`: the copy is of another store, or this one was erased.
 */
export type History = 'continuous' | 'rewound' | 'refilled' | 'unknown' | 'unrelated';

/** What a comparison of the two sides' keys and revisions has shown. */
export interface Contents {
  /** The copy's entry with the highest revision, and whether the store has that very entry. */
  newest: { entry: Entry; isStored: boolean } | undefined;
  /** The store has an entry from before the copy's revision that the copy does not have. */
  hasUnseenEntry: boolean;
  /** The copy's entries that the store lacks or has replaced, with the store's revisions, or 0. */
  dropped: Map<string, number>;
}

export interface Finding {
  history: History;
  /** For a continuous history: the dropped keys that another program changed. */
  edited?: ReadonlySet<string>;
}

const SILENCE_TIMEOUT_MS = 5000;

/** The service writes one key of a universe in a revision, and an edit of a prefix changes several. */
export function hasOneChangePerUniverse(events: StoreEvent[]): boolean {
  return new Set(events.map(({ key }) => key.split('/')[1])).size === events.length;
}

/** The revisions, each with its events, in which a watch shows that another program changed a dropped key. */
function editsSince(
  store: Store,
  from: number,
  dropped: Map<string, number>,
): Promise<StoreEvent[][]> {
  const pending = new Map(dropped);
  const edits: StoreEvent[][] = [];
  if (pending.size === 0) return Promise.resolve(edits);
  return new Promise((resolve, reject) => {
    const end = (error?: Error): void => {
      clearTimeout(timer);
      stop();
      if (error) reject(error);
      else resolve(edits);
    };
    const timer = setTimeout(
      () => end(new StoreError('timeout', "the store's history did not arrive")),
      SILENCE_TIMEOUT_MS,
    );
    const examine = (events: StoreEvent[]): void => {
      const isOurs = events.some(({ key, value }) => key === HEAD_KEY && value !== undefined);
      if (!isOurs && events.some(({ key }) => pending.has(key))) edits.push(events);
      for (const { key, value, revision } of events)
        if (value === undefined || pending.get(key) === revision) pending.delete(key);
    };
    const stop = store.watch(from, {
      onStart: () => undefined,
      onEvents(events) {
        timer.refresh();
        const byRevision = new Map<number, StoreEvent[]>();
        for (const event of events)
          if (!byRevision.get(event.revision)?.push(event)) byRevision.set(event.revision, [event]);
        for (const [revision, each] of byRevision) if (revision > from) examine(each);
        if (pending.size === 0) end();
      },
      onEnd: end,
    });
  });
}

/** Whether the store had, at the copy's revision, the copy's newest entry and one that it has dropped since. */
async function hadCopy(
  store: Store,
  revision: number,
  newest: Entry,
  dropped: string | undefined,
): Promise<boolean> {
  const { entry } = await store.get(newest.key, revision);
  if (entry?.revision !== newest.revision || entry.value !== newest.value) return false;
  return dropped === undefined || (await store.get(dropped, revision)).entry !== undefined;
}

/**
 * @param identity The store's identity key, as of the revision at which `contents` was compared.
 * @param trustsFull Whether single deletes count as the service's own if the store is full now.
 */
export async function examineHistory(
  store: Store,
  identity: Reading,
  copy: Origin,
  { newest, hasUnseenEntry, dropped }: Contents,
  trustsFull: boolean,
): Promise<Finding> {
  const found = identityOf(identity.entry);
  if (found && copy.identity !== undefined && !isOriginOf(found, copy))
    return { history: 'unrelated' };
  const isLater = epochOf(found) > copy.epoch;
  const broken: Finding = { history: isLater ? 'refilled' : 'rewound' };
  if ((isLater && found?.imported) || identity.revision < copy.revision || hasUnseenEntry)
    return broken;
  if (!newest) return { history: 'unknown' };
  try {
    const [firstDropped] = dropped.keys();
    if (!(await hadCopy(store, copy.revision, newest.entry, firstDropped))) return broken;
    const edits = await editsSince(store, copy.revision, dropped);
    const isFull = trustsFull && edits.length > 0 && (await store.isFull());
    const foreign = edits.filter((events) => !(isFull && hasOneChangePerUniverse(events)));
    return { history: 'continuous', edited: new Set(foreign.flat().map(({ key }) => key)) };
  } catch (error) {
    if (!isStoreError(error, 'compacted')) throw error;
  }
  if (epochOf(found) !== copy.epoch) return broken;
  // A restore that skips revisions and compacts them leaves only the head to show how old it is.
  const { entry: head } = await store.get(HEAD_KEY, identity.revision);
  return !newest.isStored && (head?.revision ?? 0) < newest.entry.revision
    ? broken
    : { history: 'unknown' };
}
