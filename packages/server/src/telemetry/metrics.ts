import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { RELEASE } from '#api';
import { RELOAD_REASONS, STORE_ERROR_REASONS } from '#store';
import { LATENCY_BUCKETS, RequestStats } from './request-stats.js';

const GAUGES = {
  cache_staleness_seconds:
    'Seconds since the cache was last confirmed fresh, or since the start if it never was.',
  holding:
    '1 while the replica will not follow its store, which is lost, foreign or half imported.',
  ready: '1 when the replica can serve the public documents and is not draining.',
  universes: 'Universes with at least one endpoint.',
  endpoints: 'Stored endpoints.',
  stored_bytes: 'Bytes in stored endpoints, policies and key histories.',
  stored_bytes_limit: 'The value of --max-total-bytes.',
  universes_limit: 'The value of --max-universes.',
  unreadable_records: 'Stored records that this release cannot read.',
  watchers: 'Open watches.',
  connections: 'Open connections to the public port.',
  waiting_tasks: "Requests and steps of work that wait for their share of the replica's time.",
  certificate_expiry_timestamp_seconds: 'When the server certificate in use expires.',
} as const;

/** The gauges are computed when Prometheus scrapes, so keeping them costs a request nothing. */
export type GaugeReaders = Record<keyof typeof GAUGES, () => number>;

/** Every label value comes from a fixed set of ours, never from a client. */
export class Metrics {
  readonly registry = new Registry();

  readonly requests = new RequestStats(this.registry);
  readonly refusals = this.counter('refusals_total', 'Requests and connections refused.', 'reason');
  readonly etcdErrors = this.counter(
    'etcd_errors_total',
    'Failed etcd calls and broken watches.',
    'operation',
    'reason',
  );
  readonly cacheLoads = this.counter(
    'cache_loads_total',
    'Times that the cache was loaded in full.',
    'reason',
  );
  readonly cacheFileWrites = this.counter(
    'cache_file_writes_total',
    'Writes of the file in --cache-dir.',
    'result',
  );
  readonly compactions = this.counter('compactions_total', 'Compactions of etcd by this replica.');
  readonly expirations = this.counter(
    'expirations_total',
    'Endpoints that this replica deleted for their ttlSeconds.',
  );
  readonly certificateReloads = this.counter(
    'certificate_reloads_total',
    'Changes of the server certificate files.',
    'result',
  );
  readonly watchEncodings = this.counter(
    'watch_encodings_total',
    'Watch events encoded, for however many watchers.',
  );
  readonly etcdDuration = this.histogram(
    'etcd_request_duration_seconds',
    'Latency of etcd calls.',
    'operation',
  );

  constructor() {
    const { registry } = this;
    const labelNames = ['version', 'node_version'];
    new Gauge({
      name: 'discovery_build_info',
      help: 'Always 1.',
      labelNames,
      registers: [registry],
    }).set({ version: RELEASE, node_version: process.version }, 1);

    // These series start at zero, because Prometheus does not count a new series' first value as an
    // increase, and an alert would miss the first event.
    for (const result of ['success', 'failure']) {
      this.certificateReloads.inc({ result }, 0);
      this.cacheFileWrites.inc({ result }, 0);
    }
    for (const reason of RELOAD_REASONS) this.cacheLoads.inc({ reason }, 0);
    for (const reason of STORE_ERROR_REASONS)
      this.etcdErrors.inc({ operation: 'commit', reason }, 0);
    this.refusals.inc({ reason: 'storage' }, 0);
  }

  startCollecting(readers: GaugeReaders): void {
    for (const name of Object.keys(GAUGES) as (keyof GaugeReaders)[]) {
      new Gauge({
        name: `discovery_${name}`,
        help: GAUGES[name],
        registers: [this.registry],
        collect() {
          this.set(readers[name]());
        },
      });
    }
    collectDefaultMetrics({ register: this.registry });
    // prom-client names these gauges like counters, which promtool refuses. Its gauges by type give
    // the same figures.
    for (const kind of ['handles', 'requests', 'resources']) {
      this.registry.removeSingleMetric(`nodejs_active_${kind}_total`);
    }
  }

  private counter<Label extends string>(
    name: string,
    help: string,
    ...labelNames: Label[]
  ): Counter<Label> {
    return new Counter({ name: `discovery_${name}`, help, labelNames, registers: [this.registry] });
  }

  private histogram<Label extends string>(
    name: string,
    help: string,
    ...labelNames: Label[]
  ): Histogram<Label> {
    return new Histogram({
      name: `discovery_${name}`,
      help,
      labelNames,
      buckets: LATENCY_BUCKETS,
      registers: [this.registry],
    });
  }
}
