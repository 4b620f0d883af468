import { Cache, type Store } from '#store';
import type { Config } from '../config/config.js';
import type { Views } from '../registry/views.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { Availability } from './availability.js';
import { createBlocksView } from './blocks.js';
import { openStore } from './open-store.js';

/** Opens the store, and keeps a replica's views of it. */
export class Storage implements Availability {
  readonly store: Store;
  readonly cache: Cache;

  private readonly blocks = createBlocksView();

  constructor(config: Config, views: Views, telemetry: Telemetry) {
    const { log, metrics } = telemetry;
    this.store = openStore(config, telemetry);
    this.cache = new Cache(this.store, {
      views: [...Object.values(views), this.blocks],
      onLoad: (reason) => {
        metrics.cacheLoads.inc({ reason });
        log.write(reason === 'start' ? 'info' : 'warn', 'cache loaded', {
          reason,
          revision: this.cache.revision,
          endpoints: views.endpoints.totals.items,
        });
      },
      onError: (error) =>
        log.sample('cache', 'warn', 'cache is not following etcd', { cause: error.message }),
    });
  }

  whyNoApi(): string | undefined {
    return this.whyNoDocuments();
  }

  whyNoDocuments(): string | undefined {
    return this.cache.revision > 0 ? undefined : 'waiting for the first load from etcd';
  }

  isBlocked(universe: string): boolean {
    return this.blocks.totals.items > 0 && this.blocks.partition(universe) !== undefined;
  }

  onBlock(listener: (universe: string) => void): void {
    this.blocks.listen({
      onChange: ({ partition, after }) => after && listener(partition),
      // Every watch ends at a reload anyway.
      onReset: () => undefined,
    });
  }

  stop(): void {
    this.cache.stop();
    this.store.close();
  }
}
