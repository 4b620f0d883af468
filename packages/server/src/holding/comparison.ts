// Compares a replica's views with what a load has read from the store.
import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  isStoreError,
  type Entry,
  type Loaded,
  type Reading,
  type Store,
  type ViewSet,
} from '#store';
import { isLoss, type Difference } from './difference.js';
import { examineHistory, type Contents, type History } from './history.js';
import { identityOf, type Origin } from './identity.js';
import { planUniverse, type Circumstances } from './merge.js';
import {
  byWriteOrder,
  isDropped,
  parse,
  policyIn,
  publishedKeys,
  type Retirement,
} from './records.js';
import { policyEntries } from './merge-policy.js';

export interface Comparison {
  history: History;
  /** The replica has entries that the store lacks or has replaced, and did not see that happen. */
  dropsEntries: boolean;
  /** The store has no entry in any universe where the two differ. */
  lacksAll: boolean;
  /** The store lacks any of the replica's writes, be it a heartbeat. */
  lacksWrites: boolean;
  losses: Difference[];
}

export interface Sides extends Retirement {
  store: Store;
  views: ViewSet;
  origin: Origin;
  /** A loss is known from a mark or from a watch, so a history that has been compacted excuses nothing. */
  isLossKnown: boolean;
}

/** Every universe of an unrelated store differs, and a few examples say as much as all. */
const MAX_UNRELATED = 20;
const SLICE_MS = 4;

/** Lets the replica answer requests between the steps of long work. */
async function* inSlices<T>(items: Iterable<T>): AsyncGenerator<T> {
  let since = performance.now();
  for (const item of items) {
    yield item;
    if (performance.now() - since < SLICE_MS) continue;
    await nextTurn();
    since = performance.now();
  }
}

/** An unreadable record causes no hold: the replica already answers 503 or uses its last readable version. */
export function lossIn(
  universe: string,
  own: Entry[],
  stored: Entry[],
  given: Circumstances,
): Difference | undefined {
  const unreadable = [...own, ...stored].filter((entry) =>
    ['corrupt', 'newer'].includes(parse(entry).type),
  );
  const readable = (entries: Entry[]): Entry[] =>
    entries.filter(({ key }) => !unreadable.some((entry) => entry.key === key));
  const { writes: _writes, ...difference } = planUniverse(
    universe,
    readable(own),
    readable(stored),
    given,
  );
  return isLoss(difference) ? difference : undefined;
}

export async function entriesAt(
  { store, views }: Pick<Sides, 'store' | 'views'>,
  universe: string,
  revision: number,
): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const view of views.all) {
    const query = { prefix: view.prefixOf(universe), revision, limit: 500 };
    for (let after: string | undefined, remaining = 1; remaining > 0; after = entries.at(-1)?.key) {
      const page = await store.range({ ...query, after });
      entries.push(...page.entries);
      ({ remaining } = page);
    }
  }
  return entries;
}

/** Whether the store had all of it when its epoch began, so that members have since made the difference. */
async function wasWholeAt(
  revision: number,
  losses: Difference[],
  sides: Sides,
  given: Circumstances,
): Promise<boolean> {
  try {
    for (const { universe } of losses) {
      const stored = await entriesAt(sides, universe, revision);
      if (lossIn(universe, sides.views.itemsOf(universe), stored, given)) return false;
    }
    return true;
  } catch (error) {
    if (isStoreError(error, 'compacted')) return false;
    throw error;
  }
}

export async function compare(
  sides: Sides,
  loaded: Loaded,
  identity: Reading,
): Promise<Comparison> {
  const { store, views, origin, isLossKnown, now, retiredKeyGrace } = sides;
  const differing = loaded.differing();
  const contents: Contents = { newest: undefined, hasUnseenEntry: false, dropped: new Map() };
  const withDrops = new Set<string>();
  let newest: Entry | undefined;
  for (const view of views.all)
    for (const item of view.items()) if (item.revision > (newest?.revision ?? 0)) newest = item;
  let [isStored, lacksAll] = [true, differing.size > 0];
  for await (const universe of inSlices(differing)) {
    // A load reuses the item of an entry that has not changed.
    const own = new Set(views.itemsOf(universe));
    const stored = new Map(loaded.itemsOf(universe).map((item) => [item.key, item]));
    lacksAll &&= stored.size === 0;
    for (const item of stored.values())
      if (!own.delete(item) && item.revision <= origin.revision) contents.hasUnseenEntry = true;
    for (const item of own) {
      if (item === newest) isStored = false;
      if (!isDropped(item, stored.get(item.key))) continue;
      contents.dropped.set(item.key, stored.get(item.key)?.revision ?? 0);
      withDrops.add(universe);
    }
  }
  contents.newest = newest && { entry: newest, isStored };

  const finding = await examineHistory(store, identity, origin, contents, !isLossKnown);
  const history = finding.history === 'unknown' && isLossKnown ? 'rewound' : finding.history;
  const given: Circumstances = { ...finding, history, source: origin, now, retiredKeyGrace };
  let losses: Difference[] = [];
  const suspects = history === 'continuous' || history === 'unknown' ? withDrops : differing;
  for await (const universe of inSlices(finding.edited?.size === 0 ? [] : suspects)) {
    const loss = lossIn(universe, views.itemsOf(universe), loaded.itemsOf(universe), given);
    if (loss && losses.push(loss) === MAX_UNRELATED && history === 'unrelated') break;
  }
  const epochStart = identity.entry?.revision;
  if (
    history === 'refilled' &&
    !identityOf(identity.entry)?.state &&
    epochStart &&
    (await wasWholeAt(epochStart, losses, sides, given))
  )
    losses = [];
  return {
    history,
    dropsEntries: withDrops.size > 0 && (history !== 'continuous' || losses.length > 0),
    lacksAll,
    lacksWrites: history === 'rewound' ? differing.size > 0 : withDrops.size > 0,
    losses,
  };
}

/** The same for two copies that have the same published keys, policies and blocks, whatever their heartbeats. */
export async function digestOf(views: ViewSet, retirement: Retirement): Promise<string> {
  const hash = createHash('sha256');
  for await (const universe of inSlices([...views.partitionNames()].sort())) {
    const entries = views.itemsOf(universe).sort(byWriteOrder).map(parse);
    const lines = [
      ...publishedKeys(universe, entries, retirement).keys(),
      ...policyEntries(policyIn(entries)),
      ...entries.filter(({ type }) => type === 'block').map(({ key }) => key),
    ];
    if (lines.length > 0) hash.update(JSON.stringify([universe, ...lines]));
  }
  return hash.digest('base64url');
}
