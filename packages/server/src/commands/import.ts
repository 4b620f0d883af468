import { messageOf, quote } from '#api';
import { isStoreError, type Reading, type Store } from '#store';
import { Archive } from '../export-format/archive.js';
import { newerThan, readHolders } from '../holding/holders.js';
import {
  countData,
  fenced,
  IDENTITY_KEY,
  identityAfter,
  identityOf,
  newIdentity,
  replaceIdentity,
} from '../holding/identity.js';
import { originOf } from '../replica/cache-file.js';
import { check, largestFirst, type Index } from './archive-index.js';
import { openInput } from './input.js';
import { CommandError, entriesOf, inParallel, passRevision, set, type Session } from './session.js';
import { counted } from './terminal.js';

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
    'the store is in use, so nothing was imported: run recover to put back what it has lost, or choose an empty --etcd-prefix or --data-dir',
  );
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

/** Universes go side by side, and each one's entries one after another. */
async function fill(
  store: Store,
  archive: Archive,
  index: Index,
  advance: () => void,
): Promise<void> {
  await inParallel(largestFirst(index), async ([group, entries]) => {
    for (const { position } of entries) {
      const { key, value } = await archive.entryAt(position);
      await set(store, { key, value, expected: 0, group });
      advance();
    }
  });
}

export async function importStore(session: Session, path: string): Promise<void> {
  const { config, store, start, terminal } = session;
  const file = await openInput(path, config.cacheDir ?? config.dataDir);
  session.files.push(file);
  const refuse = (error: unknown): never => {
    const name = path === '-' ? 'the input' : quote(path);
    throw new CommandError(`cannot import ${name}: ${messageOf(error)}; nothing was written`);
  };
  const archive = await Archive.open(file).catch(refuse);
  const index = await check(archive, session).catch(refuse);
  const total = [...index.values()].reduce((sum, { length }) => sum + length, 0);

  const origin = originOf(archive.header);
  const [newer] = newerThan(origin, (await readHolders(store, start.entry)).holders);
  const mark = await begin(session);
  const overtaken = 'another import has taken over, or the store was replaced';
  try {
    const marked = fenced(store, () => mark.entry);
    await clear(marked, mark.revision, session);
    await passRevision(marked, archive.header.revision, mark.revision);
    await fill(marked, archive, index, terminal.progress('Importing', total));
    const identity = {
      ...identityAfter(origin, identityOf(start.entry), Date.now()),
      imported: true,
    };
    if (
      !(await replaceIdentity(
        store,
        mark.entry,
        origin.identity === undefined ? undefined : identity,
      ))
    )
      throw new Error(overtaken);
  } catch (error) {
    const cause = isStoreError(error, 'fenced') ? overtaken : messageOf(error);
    throw new CommandError(`the import stopped: ${cause}; no replica serves it until one finishes`);
  }
  await session.audit({ source: path, asOf: archive.header.time, entries: total });
  terminal.print(
    `Imported ${counted(total, 'entry', 'entries')} of ${counted(index.size, 'universe')}, as of ${archive.header.time}.`,
  );
  if (newer)
    terminal.remark(
      `The replica ${newer.name} has newer data. If that has other keys, it goes on holding: run recover there.`,
    );
}
