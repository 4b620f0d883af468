import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { RELEASE } from '#api';

export type PublicRoute = 'jwks' | 'openid_configuration';
export type Route =
  | PublicRoute
  | 'get'
  | 'list'
  | 'watch'
  | 'create'
  | 'update'
  | 'patch'
  | 'apply'
  | 'delete'
  | 'api_discovery'
  | 'other';

const GAUGES = {
  cache_staleness_seconds:
    'Seconds since the cache was last confirmed fresh, or since the start if it never was.',
  ready: '1 when the cache has loaded and the replica is not draining.',
  universes: 'Universes with at least one endpoint.',
  endpoints: 'Stored endpoints.',
  stored_bytes: 'Bytes in stored endpoints.',
  stored_bytes_limit: 'The value of --max-total-bytes.',
  universes_limit: 'The value of --max-universes.',
  unreadable_records: 'Stored records that this release cannot read.',
  watchers: 'Open watches.',
  connections: 'Open connections to the public port.',
  certificate_expiry_timestamp_seconds: 'When the server certificate in use expires.',
} as const;

/** Read when Prometheus scrapes, so keeping them costs a request nothing. */
export type GaugeReaders = Record<keyof typeof GAUGES, () => number>;

const LATENCY_BUCKETS = [
  0.0001, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5,
];

/** Every label value comes from a fixed set of ours, never from a client. */
export class Metrics {
  readonly registry = new Registry();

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

  private readonly requestDuration = this.histogram(
    'request_duration_seconds',
    'Latency of requests, other than watches.',
    'route',
    'code',
  );
  /** Plain numbers by route and code, because a labelled increment is slow beside a public read. */
  private readonly tallies = new Map<Route, Map<number, number>>();

  constructor() {
    const { tallies, registry } = this;
    new Counter({
      name: 'discovery_requests_total',
      help: 'Requests answered.',
      labelNames: ['route', 'code'],
      registers: [registry],
      collect() {
        this.reset();
        for (const [route, codes] of tallies)
          for (const [code, count] of codes) this.inc({ route, code }, count);
      },
    });
    const labelNames = ['version', 'node_version'];
    new Gauge({
      name: 'discovery_build_info',
      help: 'Always 1.',
      labelNames,
      registers: [registry],
    }).set({ version: RELEASE, node_version: process.version }, 1);

    // A series that is born above zero shows no increase, and alerts would miss its first event.
    for (const route of ['jwks', 'openid_configuration'] as const) {
      tallies.set(route, new Map([200, 503].map((code) => [code, 0])));
    }
    for (const result of ['success', 'failure']) this.certificateReloads.inc({ result }, 0);
    for (const reason of ['start', 'compacted', 'restored', 'gap'])
      this.cacheLoads.inc({ reason }, 0);
    for (const reason of ['unavailable', 'timeout', 'full'])
      this.etcdErrors.inc({ operation: 'commit', reason }, 0);
    this.refusals.inc({ reason: 'storage' }, 0);
  }

  countRequest(route: Route, code: number): void {
    let codes = this.tallies.get(route);
    if (!codes) this.tallies.set(route, (codes = new Map<number, number>()));
    codes.set(code, (codes.get(code) ?? 0) + 1);
  }

  timeRequest(route: Route, code: number, startedAt: number): void {
    this.requestDuration.observe({ route, code }, (performance.now() - startedAt) / 1000);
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
    // These are gauges named like counters, which promtool refuses. Each has a twin by type.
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
