import { messageOf, quote } from '#api';
import { isStoreError, type Entry, type Reading, type Store } from '#store';
import { Archive, type Position } from '../export-format/archive.js';
import { LineError } from '../export-format/lines.js';
import {
  countData,
  fenced,
  IDENTITY_KEY,
  identityOf,
  newIdentity,
  replaceIdentity,
} from '../holding/identity.js';
import { openInput } from './input.js';
import { byWriteOrder, CommandError, entriesOf, set, type Session } from './session.js';
import { counted } from './terminal.js';

/** Enough to fill the transactions that a store has under way. */
const WRITES_AT_ONCE = 128;
/** A few seconds of writes. */
const MAX_WALK = 2000;

/** All that is kept of a line between the check and the write. */
type Indexed = Omit<Entry, 'value'> & { position: Position };

/** Each universe's entries, in the order to write them. */
type Index = Map<string, Indexed[]>;

async function check(archive: Archive, { views, terminal }: Session): Promise<Index> {
  const index: Index = new Map();
  const keys = new Set<string>();
  const advance = terminal.progress('Checking');
  for await (const { entry, universe, position } of archive.entries(views)) {
    const { key, revision } = entry;
    if (keys.has(key)) throw new LineError(position.number, `repeats the key ${quote(key)}`);
    keys.add(key);
    const entries = index.get(universe) ?? [];
    index.set(universe, entries);
    entries.push({ key, revision, position });
    advance();
  }
  for (const entries of index.values()) entries.sort(byWriteOrder);
  return index;
}

/** Marks the store, so that replicas stay away from it and any other import stops. */
async function begin({ store, views }: Session): Promise<Reading> {
  const before = await store.get(IDENTITY_KEY);
  const again = identityOf(before.entry)?.state === 'importing';
  const isInUse = async ({ revision }: Reading): Promise<boolean> =>
    !again && (await countData(store, views, revision)) > 0;
  if (!(await isInUse(before))) {
    const mark = await replaceIdentity(store, before.entry, newIdentity('importing'));
    if (!mark) throw new CommandError('the store changed just now; nothing was written: try again');
    if (!(await isInUse(mark))) return mark;
    // A member's first write came between the count and the mark.
    await replaceIdentity(store, mark.entry, identityOf(before.entry));
  }
  throw new CommandError(
    'the store is in use, so nothing was imported: choose an empty --etcd-prefix or --data-dir, or delete what "universes" lists',
  );
}

/** The first failure ends the source, and so the other workers. */
async function inParallel<T>(
  source: AsyncGenerator<T> | Generator<T>,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const worker = async (): Promise<void> => {
    for await (const item of source) await work(item);
  };
  await Promise.all(Array.from({ length: WRITES_AT_ONCE }, worker));
}

/** Removes what an unfinished import left, which may have come from another file. */
async function clear(store: Store, revision: number, { views, terminal }: Session): Promise<void> {
  const advance = terminal.progress('Clearing', await countData(store, views, revision));
  for (const { root } of views) {
    await inParallel(entriesOf(store, root, revision), async ({ key, revision: expected }) => {
      await set(store, { key, value: undefined, expected, group: key });
      advance();
    });
  }
}

/**
 * A client that resumes a watch from a revision of the old store must get 410. It does when the
 * new store is far behind that revision or has passed it, so a short distance is walked.
 */
async function passRevision(store: Store, used: number, current: number): Promise<void> {
  if (used - current > MAX_WALK) return;
  for (let revision = current; revision < used; revision++)
    await set(store, { key: 'absent', value: undefined, expected: 0, group: 'absent' });
}

/** Universes go side by side, and each one's entries one after another. */
async function fill(
  store: Store,
  archive: Archive,
  index: Index,
  advance: () => void,
): Promise<void> {
  function* largestFirst(): Generator<[string, Indexed[]]> {
    yield* [...index].sort(([, a], [, b]) => b.length - a.length);
  }
  await inParallel(largestFirst(), async ([group, entries]) => {
    for (const { position } of entries) {
      const { key, value } = await archive.entryAt(position);
      await set(store, { key, value, expected: 0, group });
      advance();
    }
  });
}

export async function importStore(session: Session, path: string): Promise<void> {
  const { config, store, terminal } = session;
  const file = await openInput(path, config.cacheDir ?? config.dataDir);
  const refuse = (error: unknown): never => {
    const name = path === '-' ? 'the input' : quote(path);
    throw new CommandError(`cannot import ${name}: ${messageOf(error)}; nothing was written`);
  };
  const archive = await Archive.open(file).catch(refuse);
  const index = await check(archive, session).catch(refuse);
  const total = [...index.values()].reduce((sum, { length }) => sum + length, 0);

  const mark = await begin(session);
  const overtaken = 'another import has taken over, or the store was replaced';
  try {
    const marked = fenced(store, () => mark.entry);
    await clear(marked, mark.revision, session);
    await passRevision(marked, archive.header.revision, mark.revision);
    await fill(marked, archive, index, terminal.progress('Importing', total));
    const { identity: id } = archive.header;
    if (!(await replaceIdentity(store, mark.entry, id === null ? undefined : { id })))
      throw new Error(overtaken);
  } catch (error) {
    const cause = isStoreError(error, 'fenced') ? overtaken : messageOf(error);
    throw new CommandError(`the import stopped: ${cause}; no replica serves it until one finishes`);
  }
  await file.close();
  terminal.print(
    `Imported ${counted(total, 'entry', 'entries')} of ${counted(index.size, 'universe')}, as of ${archive.header.time}.`,
  );
}
