// `recover` puts back what a store has lost. Each universe is planned from the source and the store as they
// are, and written by compare-and-swap, so members can go on writing and a second run finishes a first.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '#api';
import { isStoreError, type Entry, type Reading, type Store } from '#store';
import { entriesAt } from '../holding/comparison.js';
import { describe, isLoss } from '../holding/difference.js';
import { newerThan, readHolders, type Holder } from '../holding/holders.js';
import {
  fenced,
  IDENTITY_KEY,
  identityAfter,
  identityOf,
  newIdentity,
  replaceIdentity,
  type Identity,
} from '../holding/identity.js';
import type { Plan } from '../holding/merge.js';
import { largestFirst } from './archive-index.js';
import { planFor, survey, type Survey } from './recovery-plan.js';
import {
  CommandError,
  commit,
  inParallel,
  passRevision,
  refuseIfImporting,
  type Session,
} from './session.js';
import { openSource, ownNote, ownSource, type Source } from './source.js';
import { counted } from './terminal.js';

export interface RecoverOptions {
  source?: string;
  universe?: string[];
  yes?: true;
  salvage?: true;
}

/** A holding replica looks at the store about once a second. */
const HOLDER_TIMEOUT_MS = 6000;
const MAX_FORMER_IDS = 10;

/** What is kept of each universe's plan for the report. */
interface Outcome {
  lines: Map<string, string[]>;
  entries: number;
}

/** Reads the holders' notes until they satisfy a condition, or until a running holder would have written. */
async function awaitHolders(
  store: Store,
  identity: Entry | undefined,
  isDone: (holders: Holder[]) => boolean,
): Promise<Holder[]> {
  for (const giveUpAt = Date.now() + HOLDER_TIMEOUT_MS; ; await sleep(100)) {
    const { holders } = await readHolders(store, identity);
    if (isDone(holders) || Date.now() > giveUpAt) return holders;
  }
}

function refuseFor([newer]: Holder[]): void {
  if (!newer) return;
  throw new CommandError(
    `the replica ${newer.name} holds newer data, as of ${new Date(newer.freshAt).toISOString()}: run recover there, or name an export or a cache file if that replica is gone`,
  );
}

/** Revisions are used again after a restore, so they order only copies that know more than the store. */
function aheadOf({ origin }: Source, { knowsNoMore }: Survey, holders: Holder[]): Holder[] {
  return knowsNoMore ? holders : newerThan(origin, holders);
}

async function defaultSource(session: Session, salvage: boolean): Promise<Source> {
  const { store, start } = session;
  const found = identityOf(start.entry);
  // A replica leaves its note a moment after the mark, unless the mark is that of an earlier run.
  const isMarked = found?.state === 'lost' && !found.recovering;
  const holders = await awaitHolders(
    store,
    start.entry,
    (all) => !isMarked || !!ownNote(session, all),
  );
  const own = ownNote(session, holders);
  if (own) refuseFor(newerThan({ ...own, identity: own.identity }, holders, own.digest));
  return ownSource(session, own, salvage).catch((error: unknown) => {
    if (!own) refuseFor(holders);
    throw error;
  });
}

/** False if a member wrote first. A write whose answer was lost looks the same, and the next plan omits it. */
async function carryOut(store: Store, { universe, writes }: Plan): Promise<boolean> {
  for (const write of writes)
    if (!(await commit(store, { ...write, group: universe })).committed) return false;
  return true;
}

/** @param store Undefined to write nothing. */
async function eachUniverse(
  session: Session,
  source: Source,
  found: Survey,
  store: Store | undefined,
): Promise<Outcome> {
  const { index, views } = found;
  const outcome: Outcome = { lines: new Map(), entries: 0 };
  const advance = session.terminal.progress(
    store ? 'Recovering universes' : 'Comparing universes',
    index.size,
  );
  await inParallel(largestFirst(index), async ([universe]) => {
    const plan = await planFor(source, found, universe, views.itemsOf(universe));
    for (let rest = plan; store && !(await carryOut(store, rest));) {
      const { revision } = await store.get(IDENTITY_KEY);
      rest = await planFor(
        source,
        found,
        universe,
        await entriesAt({ store, views }, universe, revision),
      );
    }
    const { length } = plan.writes;
    outcome.entries += length;
    const changes = `  ${counted(length, 'entry changes', 'entries change')} in the store`;
    if (length > 0 || isLoss(plan))
      outcome.lines.set(universe, [...describe(plan, 'recover'), changes]);
    advance();
  });
  return outcome;
}

function report({ terminal }: Session, { lines }: Outcome): void {
  for (const universe of [...lines.keys()].sort())
    terminal.print([`Universe ${universe}`, ...(lines.get(universe) ?? [])]);
}

async function changeIdentity(
  store: Store,
  from: Entry | undefined,
  to: Identity,
): Promise<Reading> {
  const value = JSON.stringify(to);
  const written = await replaceIdentity(store, from, to).catch(async (error: unknown) => {
    // The write may have been stored, and only its answer lost.
    const now = await store.get(IDENTITY_KEY);
    if (now.entry?.value !== value) throw error;
    return now;
  });
  if (!written) throw new CommandError("the store's identity changed just now");
  return written;
}

/**
 * Ends the recovery. It lifts the mark unless a running replica has newer data, which that replica then
 * does itself if it finds nothing missing. Gives such a replica.
 */
async function finish(
  { store }: Session,
  source: Source,
  found: Survey,
  begun: Reading,
  isWhole: boolean,
): Promise<Holder | undefined> {
  const { recovering, ...identity } = identityOf(begun.entry) as Identity;
  const newer = (all: Holder[]): Holder[] => aheadOf(source, found, all);
  const isRunning = ({ saw }: Holder): boolean => saw === recovering;
  const holders = await awaitHolders(
    store,
    begun.entry,
    (all) => !isWhole || newer(all).length === 0 || newer(all).some(isRunning),
  );
  const running = newer(holders).find(isRunning);
  if (running || !isWhole) {
    await changeIdentity(store, begun.entry, identity);
    return running;
  }
  const next = identityAfter(source.origin, identity, Date.now());
  // The ID of the mark on an empty store is no replica's.
  const ownId = identity.state && !identity.mark ? [] : [identity.id];
  const ids = new Set([
    ...(identity.formerly ?? []),
    ...ownId,
    ...holders.flatMap((holder) => holder.identity ?? []),
  ]);
  const formerly = [...ids].filter((id) => id !== next.id).slice(-MAX_FORMER_IDS);
  await changeIdentity(store, begun.entry, formerly.length > 0 ? { ...next, formerly } : next);
  return undefined;
}

async function act(
  session: Session,
  source: Source,
  found: Survey,
  identity: Reading,
  named: string[],
): Promise<void> {
  const { store, terminal } = session;
  const [present, isWhole] = [identityOf(identity.entry), named.length === 0 && found.hasLost];
  // Replicas stay away from an empty store until it is whole. One that is in use goes on taking writes.
  const isEmpty = isWhole && found.views.size === 0;
  const base = isEmpty && !present?.state ? newIdentity('lost') : (present ?? newIdentity());
  const announces = isWhole || present?.state === 'lost';
  let outcome: Outcome, newer: Holder | undefined;
  try {
    const begun = announces
      ? await changeIdentity(store, identity.entry, { ...base, recovering: randomUUID() })
      : identity;
    const ours = fenced(store, () => begun.entry);
    if (isWhole) await passRevision(ours, source.origin.revision, begun.revision);
    outcome = await eachUniverse(session, source, found, ours);
    if (announces) newer = await finish(session, source, found, begun, isWhole);
  } catch (error) {
    const cause = isStoreError(error, 'fenced')
      ? "the store's identity changed just now"
      : messageOf(error);
    throw new CommandError(`the recovery stopped: ${cause}; run it again`);
  }
  const { entries, lines } = outcome;
  const asOf = source.archive.header.time;
  await session.audit({
    source: source.name,
    asOf,
    universes: named.length > 0 ? named : undefined,
    entries,
  });
  report(session, outcome);
  terminal.print(
    `Recovered ${counted(entries, 'entry', 'entries')} of ${counted(lines.size, 'universe')}.`,
  );
  if (newer)
    terminal.remark(
      `The replica ${newer.name} has newer data. If that has other keys, it goes on holding: run recover there.`,
    );
}

export async function recover(session: Session, options: RecoverOptions): Promise<void> {
  const { store, terminal } = session;
  const { source: path, yes, salvage = false } = options;
  const named = [...new Set(options.universe)];
  refuseIfImporting(session);
  await store.checkSound();
  const source = await (path === undefined
    ? defaultSource(session, salvage)
    : openSource(session, path, salvage));
  terminal.print(`The source is ${source.name}, as of ${source.archive.header.time}.`);

  // Checking a large source takes long enough for a replica to mark the store.
  const identity = await store.get(IDENTITY_KEY);
  refuseIfImporting({ ...session, start: identity });
  const { holders } = await readHolders(store, identity.entry);
  const found = await survey(session, source, identity, holders, named);
  if (path === undefined && !ownNote(session, holders)) refuseFor(aheadOf(source, found, holders));
  const present = identityOf(identity.entry);
  if (found.given.history === 'unrelated' && found.views.size > 0 && !present?.state)
    terminal.print(
      'The store is in use under another identity, as after a total loss. If it is another installation, stop here.',
    );

  const isIntact = named.length === 0 && !found.hasLost;
  // Damage to some rows is no reason to bring back what was deleted on purpose.
  if (isIntact && found.damaged.size > 0) found.given.edited = found.damaged;

  if (isIntact && found.damaged.size === 0) {
    const all = { ...found, given: { ...found.given, edited: undefined } };
    const outcome = await eachUniverse(session, source, all, undefined);
    report(session, outcome);
    terminal.print(
      outcome.lines.size === 0
        ? 'The store has all that the source has. Nothing was changed.'
        : 'The store shows no sign of a loss, so these may have been removed on purpose. Nothing was changed. Name each universe to bring back with --universe ID.',
    );
  } else if (yes) {
    await act(session, source, found, identity, named);
  } else {
    const outcome = await eachUniverse(session, source, found, undefined);
    report(session, outcome);
    const { entries, lines } = outcome;
    terminal.print(
      `This would recover ${counted(entries, 'entry', 'entries')} of ${counted(lines.size, 'universe')}. Nothing was changed. Add --yes to go ahead.`,
    );
    const [newer] = path === undefined ? [] : aheadOf(source, found, holders);
    if (newer)
      terminal.remark(
        `The replica ${newer.name} holds newer data: recover without a source takes that, if you run it there.`,
      );
  }
}
