// Reads the store beside a checked source, and works out how the two came to differ.
import { DAMAGED_VALUE, ViewSet, type Entry, type Reading } from '#store';
import { entriesAt } from '../holding/comparison.js';
import { examineHistory, type Contents, type Finding } from '../holding/history.js';
import type { Holder } from '../holding/holders.js';
import { countData, covers, identityOf, isNewer, isOriginOf } from '../holding/identity.js';
import { planUniverse, type Circumstances, type Plan } from '../holding/merge.js';
import { isDropped } from '../holding/records.js';
import type { Index } from './archive-index.js';
import { CommandError, entriesOf, type Session } from './session.js';
import type { Source } from './source.js';

export interface Survey {
  /** The universes to look at, each with the source's entries. */
  index: Index;
  /** The store as it was read. */
  views: ViewSet;
  given: Circumstances;
  /** Something other than the service's own writes has taken data from the store. */
  hasLost: boolean;
  /** The source is no holder's copy, and nothing shows that it has what the store has lost. */
  knowsNoMore: boolean;
  /** The keys whose rows in a data folder fail their checksums. */
  damaged: Set<string>;
}

async function readStore(session: Session, revision: number, named: string[]): Promise<ViewSet> {
  const { store, terminal } = session;
  const views = new ViewSet(session.views);
  const loading = views.startLoad(revision);
  for (const universe of named)
    for (const entry of await entriesAt({ store, views }, universe, revision)) loading.add(entry);
  if (named.length === 0) {
    const advance = terminal.progress('Reading', await countData(store, views.all, revision));
    for (const { root } of views.all) {
      for await (const entry of entriesOf(store, root, revision)) {
        loading.add(entry);
        advance();
      }
    }
  }
  loading.finish();
  return views;
}

async function contentsOf(
  { archive, origin, partial }: Source,
  index: Index,
  views: ViewSet,
): Promise<Contents> {
  const contents: Contents = { newest: undefined, hasUnseenEntry: false, dropped: new Map() };
  for (const [universe, indexed] of index) {
    // The revision of a damaged row is not known, so it says nothing of the store's history.
    const sound = views.itemsOf(universe).filter(({ value }) => value !== DAMAGED_VALUE);
    const stored = new Map(sound.map((item) => [item.key, item]));
    for (const { key, revision, position } of indexed) {
      const item = stored.get(key);
      const isStored = item?.revision === revision;
      if (isStored) stored.delete(key);
      else if (!item || isDropped(await archive.entryAt(position), item))
        contents.dropped.set(key, item?.revision ?? 0);
      if (revision > (contents.newest?.entry.revision ?? 0))
        contents.newest = { entry: await archive.entryAt(position), isStored };
    }
    if (!partial && [...stored.values()].some(({ revision }) => revision <= origin.revision))
      contents.hasUnseenEntry = true;
  }
  return contents;
}

/** @param named The universes to look at; all if empty. */
export async function survey(
  session: Session,
  source: Source,
  identity: Reading,
  holders: Holder[],
  named: string[],
): Promise<Survey> {
  const { store, config } = session;
  const { origin, partial } = source;
  const found = identityOf(identity.entry);
  const views = await readStore(session, identity.revision, named);
  const unknown = named.find((id) => !source.index.has(id));
  if (unknown) throw new CommandError(`${source.name} has nothing of universe ${unknown}`);
  const universes = named.length > 0 ? named : [...source.index.keys(), ...views.partitionNames()];
  const index: Index = new Map(universes.map((id) => [id, source.index.get(id) ?? []]));

  const isEmpty = named.length === 0 && views.size === 0;
  const isUnrelated = found ? origin.identity !== undefined && !isOriginOf(found, origin) : isEmpty;
  const finding: Finding = isUnrelated
    ? { history: 'unrelated' }
    : await examineHistory(
        store,
        identity,
        origin,
        await contentsOf(source, index, views),
        !found?.state,
      );
  const isCovered = covers(found, origin);
  const isHeld = holders.some(
    (holder) =>
      holder.identity === origin.identity && !isNewer(holder, origin) && !isNewer(origin, holder),
  );
  let { history } = finding;
  if (isCovered && history === 'refilled') history = 'unknown';
  // A holder has seen what the compacted history no longer shows.
  else if (history === 'unknown' && isHeld) history = 'rewound';

  const isShown =
    history === 'continuous'
      ? !!finding.edited?.size && !isCovered
      : history !== 'unknown' || isEmpty;
  return {
    index,
    views,
    given: {
      history,
      edited: named.length > 0 ? undefined : finding.edited,
      source: origin,
      partial,
      now: Date.now(),
      retiredKeyGrace: config.retiredKeyGrace,
    },
    damaged: new Set(
      (config.dataDir ? [...index.keys()] : [])
        .flatMap((universe) => views.itemsOf(universe))
        .flatMap(({ key, value }) => (value === DAMAGED_VALUE ? key : [])),
    ),
    knowsNoMore:
      !isHeld && (history === 'unknown' || (history === 'continuous' && !finding.edited?.size)),
    hasLost: isShown || found?.state === 'lost' || found?.recovering !== undefined,
  };
}

export async function planFor(
  { archive }: Source,
  { index, given }: Pick<Survey, 'index' | 'given'>,
  universe: string,
  stored: Entry[],
): Promise<Plan> {
  const entries: Entry[] = [];
  for (const { position } of index.get(universe) ?? [])
    entries.push(await archive.entryAt(position));
  return planUniverse(universe, entries, stored, given);
}
