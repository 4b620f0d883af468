import { readHolders, type Holder } from '../holding/holders.js';
import {
  countData,
  epochAfter,
  epochOf,
  identityOf,
  newIdentity,
  replaceIdentity,
} from '../holding/identity.js';
import { describe, isLoss } from '../holding/difference.js';
import { planFor, survey } from './recovery-plan.js';
import { CommandError, refuseIfImporting, type Session } from './session.js';
import { ownNote, ownSource } from './source.js';
import { counted } from './terminal.js';

/** Prints all that the replica beside this command would lose. False if there is no such copy. */
async function showOwnLosses(session: Session, holders: Holder[]): Promise<boolean> {
  const { start, terminal } = session;
  const source = await ownSource(session, ownNote(session, holders)).catch((error: unknown) => {
    if (!(error instanceof CommandError)) throw error;
  });
  if (!source) return false;
  const found = await survey(session, source, start, holders, []);
  const lines: string[] = [];
  for (const universe of found.hasLost ? [...found.index.keys()].sort() : []) {
    const plan = await planFor(source, found, universe, found.views.itemsOf(universe));
    if (isLoss(plan)) lines.push(`Universe ${universe}`, ...describe(plan, 'accept'));
  }
  const verdict = lines.length > 0 ? 'would lose this:' : 'would lose no key, policy or block.';
  terminal.print([`This replica, by ${source.name}, ${verdict}`, ...lines]);
  return true;
}

async function preview(session: Session, holders: Holder[]): Promise<void> {
  const { terminal } = session;
  const isShown = await showOwnLosses(session, holders);
  const own = isShown ? ownNote(session, holders) : undefined;
  const shown = new Set([own?.digest]);
  for (const { name, digest, losses } of holders.filter((holder) => holder !== own)) {
    if (shown.has(digest))
      terminal.print(`The replica ${name} has the same keys, policies and blocks as one above.`);
    else terminal.print([`The replica ${name} would lose this:`, ...losses]);
    shown.add(digest);
  }
  if (!isShown && holders.length === 0)
    terminal.print(
      'No replica says in this store that it holds. One that came from another store writes nothing here: run this with its --cache-dir.',
    );
  terminal.print('Nothing was changed. Leave out --dry-run to go ahead.');
}

export async function acceptStore(session: Session, dryRun: boolean): Promise<void> {
  const { store, start, views, terminal } = session;
  refuseIfImporting(session);
  const { holders } = await readHolders(store, start.entry);
  if (dryRun) return preview(session, holders);

  const entries = await countData(store, views, start.revision);
  const [found, accepted] = [identityOf(start.entry), Date.now()];
  const { id } = found ?? newIdentity();
  const epoch = epochAfter(accepted, epochOf(found), ...holders.map((holder) => holder.epoch));
  if (!(await replaceIdentity(store, start.entry, { id, accepted, epoch })))
    throw new CommandError('the store changed just now; nothing was written: try again');
  await session.audit({ store: id, entries, holders: holders.map(({ name }) => name) });
  terminal.print(
    `Accepted store ${id}, which has ${counted(entries, 'entry', 'entries')}. Replicas that hold will now serve only those.`,
  );
}
