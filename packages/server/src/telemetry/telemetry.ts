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
