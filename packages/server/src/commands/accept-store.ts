import { countData, identityOf, newIdentity, replaceIdentity } from '../holding/identity.js';
import { CommandError, refuseIfImporting, type Session } from './session.js';
import { counted } from './terminal.js';

export async function acceptStore(session: Session): Promise<void> {
  const { store, start, views, terminal } = session;
  refuseIfImporting(session);
  const count = await countData(store, views, start.revision);
  const { id } = identityOf(start.entry) ?? newIdentity();
  if (!(await replaceIdentity(store, start.entry, { id, accepted: Date.now() })))
    throw new CommandError('the store changed just now; nothing was written: try again');
  terminal.print(
    `Accepted store ${id}, which has ${counted(count, 'entry', 'entries')}. Replicas that hold will now serve only those.`,
  );
}
