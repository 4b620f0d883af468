import { formatAge } from '#api';
import { ViewSet, type Entry } from '#store';
import { HOLD_CAUSES } from '../holding/decide.js';
import { countData, identityOf } from '../holding/identity.js';
import { entriesOf, type Session } from './session.js';

/** Of the table's columns, which hold any value that the limits allow. */
const WIDTHS = [64, 9, 4, 10, 10];

/** A row of `universes -o json`. */
export interface Summary {
  id: string;
  endpoints: number;
  publishedKeys: number;
  bytes: number;
  lastWrite: string | null;
  blocked: boolean;
}

/** Loads one universe into the session's views, in place of the last, and judges it as a replica would. */
export async function summaryOf(session: Session, id: string, entries: Entry[]): Promise<Summary> {
  const { summarize, start, recordViews, blocks, views } = session;
  const loading = new ViewSet(views).startLoad(start.revision);
  for (const entry of entries) loading.add(entry);
  loading.finish();
  const { publishedKeys, lastWrite = null } = await summarize(id);
  return {
    id,
    endpoints: recordViews.endpoints.totals.items,
    publishedKeys,
    bytes: Object.values(recordViews).reduce((sum, { totals }) => sum + totals.bytes, 0),
    lastWrite,
    blocked: blocks.totals.items > 0,
  };
}

/** Endpoints are most of a store, so only one universe's are in memory at a time. */
async function summarizeAll(session: Session): Promise<Summary[]> {
  const { store, start, recordViews, views, terminal } = session;
  const advance = terminal.progress('Reading', await countData(store, views, start.revision));
  const summaries: Summary[] = [];
  const waiting = new Map<string, Entry[]>();
  const finish = async (id: string): Promise<void> => {
    summaries.push(await summaryOf(session, id, waiting.get(id) ?? []));
    waiting.delete(id);
  };

  let current: string | undefined;
  for (const view of [
    ...views.filter((each) => each !== recordViews.endpoints),
    recordViews.endpoints,
  ]) {
    for await (const entry of entriesOf(store, view.root, start.revision)) {
      advance();
      const id = view.partitionOf(entry.key);
      if (id === undefined) continue;
      const entries = waiting.get(id) ?? [];
      waiting.set(id, entries);
      entries.push(entry);
      if (view !== recordViews.endpoints || id === current) continue;
      if (current !== undefined) await finish(current);
      current = id;
    }
  }
  for (const id of waiting.keys()) await finish(id);
  return summaries.sort((a, b) => (a.id < b.id ? -1 : 1));
}

export async function listUniverses(session: Session, output: 'json' | undefined): Promise<void> {
  const { start, terminal } = session;
  const summaries = await summarizeAll(session);
  const { state, mark } = identityOf(start.entry) ?? {};
  if (state) terminal.remark(`No replica serves this: ${HOLD_CAUSES[mark ? 'behind' : state]}.`);
  if (output === 'json') {
    terminal.print(JSON.stringify(summaries, undefined, 2).split('\n'));
    return;
  }
  const rows = summaries.map(({ id, endpoints, publishedKeys, bytes, lastWrite, blocked }) => [
    id,
    ...[endpoints, publishedKeys, bytes].map(String),
    lastWrite ? formatAge(Date.now() - Date.parse(lastWrite)) : '<none>',
    blocked ? 'blocked' : 'served',
  ]);
  const head = ['ID', 'ENDPOINTS', 'KEYS', 'BYTES', 'LAST WRITE', 'STATUS'];
  terminal.print(
    [head, ...rows].map((row) =>
      row.map((cell, column) => cell.padEnd(WIDTHS[column] ?? 0)).join('   '),
    ),
  );
}
