import { Counter, type Metric, type Registry } from 'prom-client';

export type PublicRoute = 'jwks' | 'openid_configuration' | 'issuer_page';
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

/** In seconds. */
export const LATENCY_BUCKETS = [
  0.0001, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5,
];

const DURATION = 'discovery_request_duration_seconds';

interface Tally {
  labels: { route: Route; code: number };
  count: number;
  seconds: number;
  /** How many requests fell into each bucket and no lower one. */
  buckets: number[];
}

/**
 * Requests by route and code, kept as plain numbers and turned into metrics only for a scrape.
 * prom-client's labelled histogram would add a twentieth to the cost of a public read.
 */
export class RequestStats {
  private readonly tallies = new Map<Route, Map<number, Tally>>();
  private inLane = 0;

  constructor(registry: Registry) {
    const all = (): Tally[] => [...this.tallies.values()].flatMap((codes) => [...codes.values()]);
    new Counter({
      name: 'discovery_requests_total',
      help: 'Requests answered.',
      labelNames: ['route', 'code'],
      registers: [registry],
      collect() {
        this.reset();
        for (const { labels, count } of all()) this.inc(labels, count);
      },
    });
    const inLane = (): number => this.inLane;
    new Counter({
      name: 'discovery_fast_lane_requests_total',
      help: 'Of the requests answered, those that the fast lane took.',
      registers: [registry],
      collect() {
        this.reset();
        this.inc(inLane());
      },
    });
    const histogram = {
      name: DURATION,
      help: 'Latency of requests, other than watches.',
      type: 'histogram',
    };
    const get = (): object => ({
      ...histogram,
      values: all()
        .filter(({ labels }) => labels.route !== 'watch')
        .flatMap(seriesOf),
    });
    registry.registerMetric({ ...histogram, get } as unknown as Metric);

    // These series start at zero, because Prometheus does not count a new series' first value as an
    // increase, and an alert would miss the first event.
    for (const route of ['jwks', 'openid_configuration'] as const)
      for (const code of [200, 503]) this.tally(route, code);
  }

  /** @param startedAt From performance.now(). */
  record(route: Route, code: number, startedAt: number = performance.now()): void {
    const tally = this.tally(route, code);
    const seconds = (performance.now() - startedAt) / 1000;
    tally.count++;
    tally.seconds += seconds;
    const bucket = LATENCY_BUCKETS.findIndex((bound) => seconds <= bound);
    if (bucket >= 0) tally.buckets[bucket] = (tally.buckets[bucket] ?? 0) + 1;
  }

  recordInLane(route: PublicRoute, startedAt: number): void {
    this.inLane++;
    this.record(route, 200, startedAt);
  }

  private tally(route: Route, code: number): Tally {
    let codes = this.tallies.get(route);
    if (!codes) this.tallies.set(route, (codes = new Map<number, Tally>()));
    let tally = codes.get(code);
    if (!tally)
      codes.set(
        code,
        (tally = {
          labels: { route, code },
          count: 0,
          seconds: 0,
          buckets: LATENCY_BUCKETS.map(() => 0),
        }),
      );
    return tally;
  }
}

function seriesOf({ labels, count, seconds, buckets }: Tally): object[] {
  let below = 0;
  const bucket = (le: number | string, value: number): object => ({
    metricName: `${DURATION}_bucket`,
    labels: { ...labels, le },
    value,
  });
  return [
    ...LATENCY_BUCKETS.map((bound, index) => bucket(bound, (below += buckets[index] ?? 0))),
    bucket('+Inf', count),
    { metricName: `${DURATION}_sum`, labels, value: seconds },
    { metricName: `${DURATION}_count`, labels, value: count },
  ];
}
