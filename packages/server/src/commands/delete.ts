import { isStoreError, type Entry } from '#store';
import { fenced } from '../holding/identity.js';
import { byWriteOrder } from '../holding/records.js';
import { encodeHistory, historyKeyOf } from '../key-history/format.js';
import { CommandError, entriesOf, refuseIfImporting, set, type Session } from './session.js';
import { counted } from './terminal.js';
import { summaryOf } from './universes.js';

/**
 * Oldest endpoint first, so that none brings back a key that it had retired, and the policy last,
 * so that no key that it keeps out is published in between.
 */
async function inDeletionOrder(
  { store, start, recordViews }: Session,
  id: string,
): Promise<Entry[]> {
  const found: Entry[][] = [];
  for (const view of new Set([recordViews.endpoints, ...Object.values(recordViews)])) {
    const entries: Entry[] = [];
    for await (const entry of entriesOf(store, view.prefixOf(id), start.revision))
      entries.push(entry);
    found.push(entries.sort(byWriteOrder));
  }
  return found.flat();
}

export async function deleteUniverse(session: Session, id: string, act: boolean): Promise<void> {
  const { store, start, recordViews, terminal } = session;
  refuseIfImporting(session);
  const entries = await inDeletionOrder(session, id);
  if (entries.length === 0) throw new CommandError(`this store has nothing of universe ${id}`);
  const { endpoints, publishedKeys } = await summaryOf(session, id, entries);
  const others = entries.slice(endpoints).map(({ key }) => `  ${key}`);
  const what = [
    `  ${counted(endpoints, 'endpoint')}, with ${counted(publishedKeys, 'published key')}`,
    ...others,
  ];
  if (!act) {
    terminal.print([
      `Universe ${id} would lose:`,
      ...what,
      'Nothing was changed. Add --yes to go ahead.',
    ]);
    return;
  }

  const ours = fenced(store, () => start.entry);
  const advance = terminal.progress('Deleting', entries.length);
  // One revision for each, so that a watch that resumes in the middle misses nothing.
  for (const { key, revision } of entries) {
    await set(ours, { key, value: undefined, expected: revision, group: id });
    advance();
  }
  // Replicas that watch those deletes would write the key history again, unless they see it emptied.
  const history = { key: historyKeyOf(id), expected: 0, group: id };
  await set(ours, { ...history, value: encodeHistory({ keys: [] }) }).catch((error: unknown) => {
    if (!isStoreError(error, 'full')) throw error;
  });
  await set(ours, { ...history, value: undefined });
  await session.audit({ universe: id, endpoints, publishedKeys });
  terminal.print([`Deleted from universe ${id}:`, ...what]);
  const { entries: fresh } = await store.range({
    prefix: recordViews.endpoints.prefixOf(id),
    limit: 1,
  });
  if (fresh.length > 0) terminal.remark('Its members have written again since: block it first.');
}
