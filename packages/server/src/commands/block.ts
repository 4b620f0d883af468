import { formatTime } from '#api';
import { blockKey } from '../holding/blocks.js';
import { fenced } from '../holding/identity.js';
import { refuseUnlessWhole, set, type Session } from './session.js';

export async function setBlocked(session: Session, id: string, blocked: boolean): Promise<void> {
  const { store, start, recordViews, terminal } = session;
  await refuseUnlessWhole(session);
  const key = blockKey(id);
  const { entry, revision } = await store.get(key);
  if (blocked === (entry !== undefined)) {
    terminal.print(`Universe ${id} ${blocked ? 'is blocked already' : 'is not blocked'}.`);
    return;
  }
  const endpoints = await store.count(recordViews.endpoints.prefixOf(id), revision);
  const value = blocked ? JSON.stringify({ since: formatTime(Date.now()) }) : undefined;
  const write = { key, value, expected: entry?.revision ?? 0, group: id };
  await set(
    fenced(store, () => start.entry),
    write,
  );
  await session.audit({ universe: id });
  terminal.print(`${blocked ? 'Blocked' : 'Unblocked'} universe ${id}.`);
  if (blocked && endpoints === 0) terminal.remark('It has no endpoints here: check the ID.');
}
