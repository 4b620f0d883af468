// The composition root: builds every part once, hands each what it needs, and starts and stops them.
import { setTimeout as sleep } from 'node:timers/promises';
import { RELEASE } from '#api';
import { Cache, compactIfDue, EtcdStore, MemoryStore, repeat, type Store } from '#store';
import type { Config } from './config/config.js';
import { etcdCredentialSource, readAllowedUniverses, readKeyPair } from './config/files.js';
import { Turns } from './fairness/turns.js';
import { createApp } from './kube/app.js';
import { Reads } from './kube/read/reads.js';
import { WatchHub } from './kube/watch/hub.js';
import { Writes } from './kube/write/writes.js';
import { Documents } from './oidc/documents.js';
import { PublicRoutes } from './oidc/public-routes.js';
import { Expiry, SWEEP_PAUSE } from './registry/expiry.js';
import { Notes } from './registry/notes.js';
import { Quota } from './registry/quota.js';
import { inspectRecord, ROOT, TAIL_MARKER, type RecordCache } from './registry/record.js';
import { Writer } from './registry/writer.js';
import type { Log } from './telemetry/log.js';
import { Metrics } from './telemetry/metrics.js';
import type { Telemetry } from './telemetry/telemetry.js';
import { createAdminServer } from './transport/admin.js';
import { Authenticator } from './transport/authenticator.js';
import { ServerCertificate } from './transport/certificate.js';
import { listen } from './transport/listen.js';
import { Listener } from './transport/listener.js';
import { oneAtATime } from './transport/pipelining.js';

const CERTIFICATE_POLL = 2000;
/** Longer than any request may take. */
const SHUTDOWN_GRACE = 8000;

export interface Service {
  address: string;
  stop(): Promise<void>;
}

function openStore(config: Config, { log, metrics }: Telemetry): Store {
  if (!config.etcdEndpoints) return new MemoryStore();
  return new EtcdStore({
    endpoints: config.etcdEndpoints,
    prefix: config.etcdPrefix,
    credentials: etcdCredentialSource(config, log),
    observe(operation, seconds, error) {
      if (operation !== 'watch') metrics.etcdDuration.observe({ operation }, seconds);
      if (!error) return;
      metrics.etcdErrors.inc({ operation, reason: error.reason });
      log.sample(`etcd ${error.reason}`, 'warn', 'etcd call failed', {
        operation,
        cause: error.message,
      });
    },
  });
}

function createCache(store: Store, { limits }: Config, { log, metrics }: Telemetry): RecordCache {
  const cache: RecordCache = new Cache(store, {
    root: ROOT,
    inspect: inspectRecord,
    tailMarker: TAIL_MARKER,
    historyBytes: limits.watchHistoryBytes,
    onLoad(reason) {
      const { revision, totals } = cache.view;
      metrics.cacheLoads.inc({ reason });
      log.write(reason === 'start' ? 'info' : 'warn', 'cache loaded', {
        reason,
        revision,
        endpoints: totals.items,
      });
    },
    onError: (error) =>
      log.sample('cache', 'warn', 'cache is not following etcd', { cause: error.message }),
  });
  return cache;
}

export async function startService(config: Config, log: Log): Promise<Service> {
  const { limits, retiredKeyGrace, publicUrl, compactionInterval } = config;
  const metrics = new Metrics();
  const telemetry = { log, metrics };
  const certificate = new ServerCertificate(
    () => readKeyPair('--tls', config.tlsCert ?? '', config.tlsKey ?? ''),
    telemetry,
  );
  const allowedUniverses = readAllowedUniverses(config.allowUniverse);

  const store = openStore(config, telemetry);
  const cache = createCache(store, config, telemetry);
  const { view } = cache;
  const turns = new Turns();
  const notes = new Notes(view, log);
  const documents = new Documents(view, config);
  const writer = new Writer({
    store,
    cache,
    quota: new Quota(limits, view, documents),
    turns,
    log,
    retiredKeyGrace,
  });
  const expiry = new Expiry(store, notes, writer, metrics);
  const watches = new WatchHub({ view, turns, limits, telemetry });

  const publicRoutes = new PublicRoutes({ cache, documents, metrics, publicUrl, allowedUniverses });
  const kubernetesApi = oneAtATime(
    createApp({
      authenticator: new Authenticator(limits, turns),
      allowedUniverses,
      reads: new Reads({ cache, watches, turns, limits }),
      writes: new Writes({ writer, cache, turns, limits }),
      telemetry,
    }),
  );
  const listener = new Listener(certificate.pair, limits, telemetry, (request, response) => {
    if (!publicRoutes.handle(request, response)) kubernetesApi(request, response);
  });

  const whyNotReady = (): string | undefined => {
    if (listener.draining) return 'shutting down';
    return view.loaded ? undefined : 'waiting for the first load from etcd';
  };
  const admin = createAdminServer(metrics.registry, whyNotReady);
  metrics.startCollecting({
    cache_staleness_seconds: () =>
      (Date.now() - Math.max(cache.confirmedAt, performance.timeOrigin)) / 1000,
    ready: () => (whyNotReady() ? 0 : 1),
    universes: () => view.totals.partitions,
    universes_limit: () => limits.maxUniverses,
    endpoints: () => view.totals.items,
    stored_bytes: () => view.totals.bytes,
    stored_bytes_limit: () => limits.maxTotalBytes,
    unreadable_records: () => notes.unreadable.size,
    watchers: () => watches.size,
    connections: () => listener.connections,
    certificate_expiry_timestamp_seconds: () => certificate.expiresAt / 1000,
  });

  const address = await listen(listener.server, config.listen, '--listen');
  const adminAddress =
    config.adminListen && (await listen(admin, config.adminListen, '--admin-listen'));
  const failed = (task: string) => (error: Error) =>
    log.sample(task, 'warn', `${task} failed`, { cause: error.message });
  for (const server of [listener.server, admin])
    server.on('error', failed('accepting a connection'));
  const storage = config.etcdEndpoints ? 'etcd' : 'memory';
  log.write('info', 'listening', { address, adminAddress, storage, version: RELEASE });
  if (storage === 'memory')
    log.write(
      'warn',
      'storage is memory, which keeps nothing across a restart: set --etcd-endpoints',
    );
  cache.start();
  if (storage === 'memory') await cache.reach(0, Date.now() + 5000);

  const compact = async (): Promise<void> => {
    const revision = await compactIfDue(store, compactionInterval, Date.now());
    if (revision === undefined) return;
    metrics.compactions.inc();
    log.write('info', 'compacted', { revision });
  };
  const tasks = [
    repeat(
      CERTIFICATE_POLL,
      () => certificate.reload((pair) => listener.setCertificate(pair)),
      failed('certificate reload'),
    ),
    repeat(SWEEP_PAUSE, () => expiry.sweep(), failed('expiry')),
  ];
  if (compactionInterval > 0)
    tasks.push(repeat(Math.min(compactionInterval / 4, 60_000), compact, failed('compaction')));

  return {
    address,
    async stop() {
      listener.draining = true;
      // Balancers go on sending connections until they have seen /readyz fail.
      if (adminAddress) await sleep(config.shutdownDelay);
      watches.close();
      await listener.close(SHUTDOWN_GRACE);
      for (const stopTask of tasks) stopTask();
      cache.stop();
      store.close();
      admin.close().closeAllConnections();
    },
  };
}
