// A replica's data: the views, the store that they follow, and the cache file that stands in for the store.
// The routes ask here whether they may answer. The views always hold one whole revision of one store, and
// holding/ decides whether another may replace it.
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { formatAge } from '#api';
import { Cache, ViewSet, type Entry, type ReloadReason, type Store, type View } from '#store';
import { Clock } from '../clock/clock.js';
import type { Config } from '../config/config.js';
import { createBlocksView } from '../holding/blocks.js';
import { HOLD_CAUSES } from '../holding/decide.js';
import { Holding } from '../holding/hold.js';
import { epochOf, fenced, identityOf } from '../holding/identity.js';
import type { OwnCopy } from '../holding/parts.js';
import type { Views } from '../registry/views.js';
import type { Task } from '../tasks.js';
import type { GaugeReaders } from '../telemetry/metrics.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { auditTrailTask } from './audit-trail.js';
import type { Availability } from './availability.js';
import { CacheFile, exportOf, type Provenance } from './cache-file.js';
import { compactionTasks } from './compaction.js';
import { offerCopy } from './copy-offer.js';

const CACHE_FILE_INTERVAL_MS = 1000;
const IDENTITY_INTERVAL_MS = 10_000;

export class ReplicaState implements Availability {
  /** Refuses to write unless the store is the one that the views were loaded from. */
  readonly store: Store;
  readonly cache: Cache;
  readonly gauges: Pick<GaugeReaders, 'holding' | 'cache_staleness_seconds'> = {
    holding: () => (this.holding.state.name === 'holding' ? 1 : 0),
    cache_staleness_seconds: () =>
      (Date.now() - (this.provenance()?.freshAt ?? performance.timeOrigin)) / 1000,
  };

  private readonly blocks = createBlocksView();
  private readonly views: ViewSet;
  private readonly endpoints: View<unknown>;
  private readonly clock: Clock;
  /** What the cache file says of this replica's clock, until it has been compared again. */
  private clockAhead = 0;
  /** When the watch last brought a change, which may be after the cache was last confirmed. */
  private changedAt = 0;
  private readonly holding: Holding;
  private readonly file: CacheFile | undefined;
  private recalling: Promise<void> | undefined;
  private offering: ReturnType<typeof offerCopy> | undefined;

  constructor(
    store: Store,
    views: Views,
    private readonly config: Config,
    private readonly telemetry: Telemetry,
    now: () => number = () => Date.now(),
  ) {
    const { cacheDir, etcdEndpoints, etcdPrefix, dataDir, retiredKeyGrace } = config;
    this.views = new ViewSet([...Object.values(views), this.blocks]);
    this.endpoints = views.endpoints;
    this.clock = new Clock(telemetry);
    this.file = cacheDir
      ? new CacheFile(cacheDir, this.views, () => this.loaded(), telemetry)
      : undefined;
    for (const view of this.views.all) {
      const shutsOut = view === views.policies || view === this.blocks;
      const onChange = (): void => {
        this.changedAt = Date.now();
        if (shutsOut) this.file?.saveSoon();
      };
      view.listen({ onChange, onReset: () => undefined });
    }
    this.holding = new Holding({
      store,
      views: this.views,
      endpoints: views.endpoints,
      own: this.ownCopy(),
      log: telemetry.log,
      location: etcdEndpoints ? { etcd: etcdEndpoints, prefix: etcdPrefix } : { dataDir },
      requireStore: config.requireStore ?? false,
      now,
      retirement: () => ({ now: this.now(), retiredKeyGrace }),
    });
    this.store = fenced(store, () => this.holding.followed);
    this.cache = new Cache(this.store, {
      views: this.views.all,
      storeCheck: this.holding,
      onLoad: (reason, approved) => this.onLoad(reason, approved),
      onError: (error) => this.onError(error),
    });
  }

  /** The time by which keys retire: never ahead of another replica's clock, as far as is known. */
  readonly now = (): number => Math.min(this.clock.cautiousNow(), Date.now() - this.clockAhead);

  /** The time at which a grace period starts: never behind another replica's clock, as far as is known. */
  readonly latestNow = (): number => this.clock.latestNow();

  /** Begins to follow the store, and returns the work to repeat from then on. */
  async start(): Promise<Task[]> {
    const { store, config, telemetry, file, holding } = this;
    await file?.peek();
    this.clockAhead = file?.provenance?.clockAhead ?? 0;
    this.cache.start();
    const writing = [
      {
        name: 'writing the identity',
        interval: IDENTITY_INTERVAL_MS,
        run: () => holding.ensureIdentity(),
      },
      auditTrailTask(store, telemetry.log),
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
    const { state } = this.holding;
    switch (state.name) {
      case 'following':
        return undefined;
      case 'holding':
        return `this replica is holding, because ${HOLD_CAUSES[state.cause]}: its operator must act`;
      case 'serving its file':
        return 'this replica cannot reach etcd, and serves only the public documents, from its cache file';
      case 'loading':
        return 'this replica has not loaded its data from etcd yet';
    }
  }

  whyNoDocuments(): string | undefined {
    const { state } = this.holding;
    const serves = state.name === 'holding' ? state.serves : state.name !== 'loading';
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
    this.withdrawOffer();
    await this.file?.save(true);
  }

  private ownCopy(): OwnCopy {
    const { file, views } = this;
    const [host, cacheDir] = [hostname(), this.config.cacheDir && resolve(this.config.cacheDir)];
    return {
      origin: () => this.provenance(),
      recall: () => this.recall(),
      save: async () => file?.save(true),
      keep: async () => file?.keep(),
      offer: async () => {
        this.offering ??= offerCopy(() => exportOf(views, this.provenance() as Provenance));
        // Without a loopback address, `recover` still has the file.
        const offered = await this.offering.catch(() => undefined);
        const offer = offered && { port: offered.port, secret: offered.secret };
        return { name: `${host} (${cacheDir ?? `process ${process.pid}`})`, host, cacheDir, offer };
      },
    };
  }

  private withdrawOffer(): void {
    this.offering?.then((offer) => offer.close()).catch(() => undefined);
    this.offering = undefined;
  }

  /** Undefined until the views have been loaded from the store. */
  private loaded(): Provenance | undefined {
    const { confirmedAt, revision } = this.cache;
    if (confirmedAt === 0) return undefined;
    const identity = identityOf(this.holding.followed);
    return {
      identity: identity?.id,
      epoch: epochOf(identity),
      revision,
      freshAt: Math.max(confirmedAt, this.changedAt),
      clockAhead: Math.max(0, Math.floor((Date.now() - this.now()) / 1000) * 1000),
    };
  }

  private provenance(): Provenance | undefined {
    return this.loaded() ?? this.file?.provenance;
  }

  /** Gives false if all that the replica has is a damaged file. */
  private async recall(): Promise<boolean> {
    if (this.loaded()) return true;
    await (this.recalling ??= this.file?.recall());
    return !this.file?.isDamaged;
  }

  private onLoad(seen: ReloadReason, approved: Entry | undefined): void {
    const { log, metrics } = this.telemetry;
    // Only the file can show a restore that came while the replica was not running.
    const reason = seen === 'start' && this.holding.wasRestored ? 'restored' : seen;
    this.holding.onLoad(approved);
    this.withdrawOffer();
    // The load may have brought a revocation.
    if (reason !== 'start') this.file?.saveSoon();
    metrics.cacheLoads.inc({ reason });
    log.write(reason === 'start' ? 'info' : 'warn', 'cache loaded', {
      reason,
      revision: this.cache.revision,
      endpoints: this.endpoints.totals.items,
    });
  }

  private onError({ message }: Error): void {
    this.telemetry.log.sample('cache', 'warn', 'cache is not following etcd', { cause: message });
    this.holding.onError();
    // An outage is when replicas get restarted, and when the file is all that they will have.
    this.file?.hurry();
    if (this.holding.state.name === 'loading') void this.fallBack();
  }

  /** Not before etcd has failed: the file lacks every key that was published since it was written. */
  private async fallBack(): Promise<void> {
    const { log } = this.telemetry;
    const saved = this.file?.provenance;
    if (!saved) return;
    const age = Date.now() - saved.freshAt;
    if (age > this.config.cacheMaxAge) {
      const cause = `it was last known fresh ${formatAge(age)} ago, which is past --cache-max-age`;
      log.sample('cache file age', 'warn', 'cache file not used', { cause });
      return;
    }
    await this.recall();
    if (this.cache.revision === 0 || !this.holding.fallBack()) return;
    const fields = { age: formatAge(age), endpoints: this.endpoints.totals.items };
    log.write('warn', 'serving from the cache file', fields);
  }
}
