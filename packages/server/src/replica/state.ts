import { formatAge } from '#api';
import { Cache, ViewSet, type Entry, type ReloadReason, type Store, type View } from '#store';
import { Clock } from '../clock/clock.js';
import type { Config } from '../config/config.js';
import type { Views } from '../registry/views.js';
import type { Task } from '../tasks.js';
import type { GaugeReaders } from '../telemetry/metrics.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { Availability } from './availability.js';
import { createBlocksView } from './blocks.js';
import { CacheFile, type Provenance } from './cache-file.js';
import { Holding, HOLD_CAUSES } from '../holding/hold.js';
import { fenced, identityOf } from '../holding/identity.js';
import { compactionTasks } from './compaction.js';

const CACHE_FILE_INTERVAL_MS = 1000;
const IDENTITY_INTERVAL_MS = 10_000;

/** A replica's data: the views, the store that they follow, and the file that stands in for it. */
export class ReplicaState implements Availability {
  /** Refuses to write unless the store is the one that the views were loaded from. */
  readonly store: Store;
  readonly cache: Cache;
  readonly gauges: Pick<GaugeReaders, 'holding' | 'cache_staleness_seconds'> = {
    holding: () => (this.holder.holding ? 1 : 0),
    cache_staleness_seconds: () =>
      (Date.now() - (this.provenance()?.freshAt ?? performance.timeOrigin)) / 1000,
  };

  private readonly blocks = createBlocksView();
  private readonly endpoints: View<unknown>;
  private readonly clock: Clock;
  /** What the cache file says of this replica's clock, until it has been compared again. */
  private clockAhead = 0;
  private readonly holder: Holding;
  private readonly file: CacheFile | undefined;
  private recalling: Promise<void> | undefined;
  private source: 'nothing' | 'file' | 'store' = 'nothing';

  constructor(
    store: Store,
    views: Views,
    private readonly config: Config,
    private readonly telemetry: Telemetry,
  ) {
    const all = [...Object.values(views), this.blocks];
    this.endpoints = views.endpoints;
    this.clock = new Clock(telemetry);
    this.file = config.cacheDir
      ? new CacheFile(config.cacheDir, new ViewSet(all), () => this.loaded(), telemetry)
      : undefined;
    this.holder = new Holding({
      store,
      views: all,
      endpoints: views.endpoints,
      own: {
        identity: () => this.provenance()?.identity,
        freshAt: () => this.provenance()?.freshAt ?? 0,
        recall: () => this.recall(),
      },
      log: telemetry.log,
      onHold: () => void this.file?.save(),
    });
    this.store = fenced(store, () => this.holder.followed);
    this.cache = new Cache(this.store, {
      views: all,
      storeCheck: this.holder,
      onLoad: (reason, approved) => this.onLoad(reason, approved),
      onError: (error) => this.onError(error),
    });
  }

  /** The time by which keys retire: never ahead of another replica's clock, as far as is known. */
  readonly now = (): number => Math.min(this.clock.cautiousNow(), Date.now() - this.clockAhead);

  /** Begins to follow the store, and returns the work to repeat from then on. */
  async start(): Promise<Task[]> {
    const { store, config, telemetry, file, holder } = this;
    await file?.peek();
    this.clockAhead = file?.provenance?.clockAhead ?? 0;
    this.cache.start();
    const writing = [
      {
        name: 'writing the identity',
        interval: IDENTITY_INTERVAL_MS,
        run: () => holder.ensureIdentity(),
      },
      ...compactionTasks(store, config, telemetry),
    ];
    if (config.etcdEndpoints) {
      const comparing = this.clock.follow(store);
      const run = async (): Promise<void> => {
        await comparing.run();
        this.clockAhead = 0;
      };
      writing.push({ ...comparing, run });
    }
    return [
      ...writing.map((task) => this.whileFollowing(task)),
      { name: 'keeping the cache file', interval: CACHE_FILE_INTERVAL_MS, run: () => file?.tick() },
    ];
  }

  /** For work that writes: it waits while the replica holds, or has lost its watch. */
  whileFollowing(task: Task): Task {
    return { ...task, run: () => (this.cache.live ? task.run() : undefined) };
  }

  whyNoApi(): string | undefined {
    const { holding } = this.holder;
    if (holding)
      return `this replica is holding, because ${HOLD_CAUSES[holding.cause]}: its operator must act`;
    if (this.source === 'store') return undefined;
    return this.source === 'file'
      ? 'this replica cannot reach etcd, and serves only the public documents, from its cache file'
      : 'this replica has not loaded its data from etcd yet';
  }

  whyNoDocuments(): string | undefined {
    const { holder } = this;
    const serves = holder.holding ? holder.hasData : this.source !== 'nothing';
    return serves ? undefined : this.whyNoApi();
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

  async stop(): Promise<void> {
    this.cache.stop();
    this.store.close();
    await this.file?.save();
  }

  private loaded(): Provenance | undefined {
    if (this.source !== 'store') return undefined;
    return {
      identity: identityOf(this.holder.followed)?.id,
      revision: this.cache.revision,
      freshAt: this.cache.confirmedAt,
      clockAhead: Math.max(0, Math.floor((Date.now() - this.now()) / 1000) * 1000),
    };
  }

  private provenance(): Provenance | undefined {
    return this.loaded() ?? this.file?.provenance;
  }

  private async recall(): Promise<void> {
    if (this.source !== 'store') await (this.recalling ??= this.file?.recall());
  }

  private onLoad(seen: ReloadReason, approved: Entry | undefined): void {
    const { log, metrics } = this.telemetry;
    // Only the file can show a restore that came while the replica was not running.
    const behindFile = this.cache.revision < (this.file?.provenance?.revision ?? 0);
    const reason = seen === 'start' && behindFile ? 'restored' : seen;
    if (reason === 'restored') this.file?.keepOld();
    this.source = 'store';
    this.holder.onLoad(approved);
    metrics.cacheLoads.inc({ reason });
    log.write(reason === 'start' ? 'info' : 'warn', 'cache loaded', {
      reason,
      revision: this.cache.revision,
      endpoints: this.endpoints.totals.items,
    });
  }

  private onError({ message }: Error): void {
    this.telemetry.log.sample('cache', 'warn', 'cache is not following etcd', { cause: message });
    this.holder.onError();
    // An outage is when replicas get restarted, and when the file is all that they will have.
    this.file?.hurry();
    if (this.source === 'nothing') void this.fallBack();
  }

  /** Not before etcd has failed: the file lacks every key that was published since it was written. */
  private async fallBack(): Promise<void> {
    const { log } = this.telemetry;
    const saved = this.file?.provenance;
    if (!saved || this.holder.holding) return;
    const age = Date.now() - saved.freshAt;
    if (age > this.config.cacheMaxAge) {
      const cause = `it was last known fresh ${formatAge(age)} ago, which is past --cache-max-age`;
      log.sample('cache file age', 'warn', 'cache file not used', { cause });
      return;
    }
    await this.recall();
    if (this.source !== 'nothing' || this.cache.revision === 0) return;
    this.source = 'file';
    const fields = { age: formatAge(age), endpoints: this.endpoints.totals.items };
    log.write('warn', 'serving from the cache file', fields);
  }
}
