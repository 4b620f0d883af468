import { setTimeout as sleep } from 'node:timers/promises';
import { StatusError } from './errors.js';

const MAX_BACKOFF = 5000;
const MAX_RETRY_AFTER = 3_600_000;

/** Waits before another try: at least as long as the server asked, and with jitter. */
export function backOff(error: unknown, failures: number, signal?: AbortSignal): Promise<void> {
  const asked = (error instanceof StatusError && error.retryAfter) || 0;
  const own = Math.min(100 * 2 ** failures, MAX_BACKOFF) * (0.5 + Math.random() / 2);
  return sleep(Math.min(asked, MAX_RETRY_AFTER) + own, undefined, { signal });
}
