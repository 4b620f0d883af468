import { Counter } from 'prom-client';
import { compactIfDue, type Store } from '#store';
import type { Config } from '../config/config.js';
import type { Task } from '../tasks.js';
import type { Telemetry } from '../telemetry/telemetry.js';

/** What a replica does for the store itself. These run only while it follows the store. */
export function compactionTasks(
  store: Store,
  { compactionInterval }: Config,
  { log, metrics }: Telemetry,
): Task[] {
  const failures = new Counter({
    name: 'discovery_compaction_failures_total',
    help: 'Rounds of compaction that failed on this replica.',
    registers: [metrics.registry],
  });
  const compact = async (): Promise<void> => {
    const revision = await compactIfDue(store, compactionInterval, Date.now()).catch(
      (error: unknown) => {
        failures.inc();
        throw error;
      },
    );
    if (revision === undefined) return;
    metrics.compactions.inc();
    log.write('info', 'compacted', { revision });
  };
  const interval = Math.min(compactionInterval / 4, 60_000);
  return compactionInterval > 0 ? [{ name: 'compaction', interval, run: compact }] : [];
}
