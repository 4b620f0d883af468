import type { Limits } from '#api';
import { overLimit } from '../../errors.js';

/**
 * Refuses one more watch with 429 unless it fits. However the three limits are set, watches leave a
 * tenth of the connections for writes and reads, and one universe leaves half of the watches to others.
 */
export function checkRoomForWatch(limits: Limits, inUniverse: number, inAll: number): void {
  const byConnections = Math.max(1, Math.floor(0.9 * limits.maxConnections));
  const max = Math.min(limits.maxWatches, byConnections);
  const [name, note] =
    max < limits.maxWatches
      ? (['maxConnections', ': watches may have nine tenths of the connections'] as const)
      : (['maxWatches', ''] as const);
  if (inUniverse >= limits.maxUniverseWatches)
    throw overLimit(429, 'this universe has too many watches', limits, 'maxUniverseWatches');
  if (inAll >= max) throw overLimit(429, `this replica has too many watches${note}`, limits, name);
  if (inUniverse >= max / 2)
    throw overLimit(429, `one universe may have half of all watches${note}`, limits, name);
}
