// The log and the metrics, which every other folder writes to. A client's text may stand in a log
// line's fields, but never in its message or in a metric's label, and whatever a client can repeat
// at will is sampled. So no client can forge a line, or multiply the series.
import type { Fields, Log } from './log.js';
import type { Metrics } from './metrics.js';

export interface Telemetry {
  log: Log;
  metrics: Metrics;
}

/** Counts every refusal, and logs a sample of each reason. */
export function reportRefusal({ log, metrics }: Telemetry, reason: string, fields: Fields): void {
  metrics.refusals.inc({ reason });
  log.sample(`refusal ${reason}`, 'warn', 'refused', { reason, ...fields });
}
