// The audit lines of the operator's commands. A command's own output goes to a terminal, so it also leaves
// its line in the store, from which the replicas copy it into their logs.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { tryParseJson } from '#api';
import type { Entry, Store } from '#store';
import type { Task } from '../tasks.js';
import type { Fields, Log } from '../telemetry/log.js';

const KEY = 'audit';
const MAX_LINES = 50;
const INTERVAL_MS = 1000;
const WRITE_TIMEOUT_MS = 5000;

const linesSchema = z.array(
  z.object({ id: z.string(), fields: z.record(z.string(), z.unknown()), logged: z.boolean() }),
);
type Lines = z.infer<typeof linesSchema>;

const linesOf = (entry: Entry | undefined): Lines =>
  linesSchema.safeParse(tryParseJson(entry?.value ?? '')).data ?? [];

async function replace(store: Store, entry: Entry | undefined, lines: Lines): Promise<boolean> {
  const { committed } = await store.commit({
    key: KEY,
    value: JSON.stringify(lines.slice(-MAX_LINES)),
    expected: entry?.revision ?? 0,
    group: KEY,
    deadline: Date.now() + WRITE_TIMEOUT_MS,
  });
  return committed;
}

export async function leaveAuditLine(store: Store, fields: Fields): Promise<void> {
  const line = { id: randomUUID(), fields, logged: false };
  for (;;) {
    const { entry } = await store.get(KEY);
    if (await replace(store, entry, [...linesOf(entry), line])) return;
  }
}

/** Every running replica logs a line, and one that starts later does if no other has. */
export function auditTrailTask(store: Store, log: Log): Task {
  const startedAt = new Date().toISOString();
  let seen = new Set<string>();
  const run = async (): Promise<void> => {
    const { entry } = await store.get(KEY);
    const lines = linesOf(entry);
    const fresh = lines.filter(
      ({ id, fields, logged }) => !seen.has(id) && (!logged || String(fields.ranAt) >= startedAt),
    );
    seen = new Set(lines.map(({ id }) => id));
    for (const { fields } of fresh) log.write('info', 'audit', fields);
    if (fresh.some(({ logged }) => !logged))
      await replace(
        store,
        entry,
        lines.map((line) => ({ ...line, logged: true })),
      );
  };
  return { name: "logging the operator's commands", interval: INTERVAL_MS, run };
}
