// The composition root: builds every part once, hands each what it needs, and starts and stops them.
import { setTimeout as sleep } from 'node:timers/promises';
import { RELEASE } from '#api';
import type { Config } from './config/config.js';
import { readKeyPair } from './config/files.js';
import { assembleApi } from './assemble.js';
import { KINDS, type Kinds } from './kinds/table.js';
import { createViews } from './registry/views.js';
import { openStore } from './replica/open-store.js';
import { ReplicaState } from './replica/state.js';
import { reportFailure, startTasks } from './tasks.js';
import type { Log } from './telemetry/log.js';
import { Metrics } from './telemetry/metrics.js';
import { createAdminServer } from './transport/admin.js';
import { ServerCertificate } from './transport/certificate.js';
import { listen } from './transport/listen.js';
import { createPorts } from './transport/ports.js';

const CERTIFICATE_INTERVAL_MS = 2000;
/** Longer than any request may take. */
const SHUTDOWN_GRACE = 8000;

export interface RunningServer {
  address: string;
  stop(): Promise<void>;
}

export async function startServer(
  config: Config,
  log: Log,
  kinds: Kinds = KINDS,
): Promise<RunningServer> {
  const { limits } = config;
  const metrics = new Metrics();
  const telemetry = { log, metrics };
  const certificate = new ServerCertificate(
    () => readKeyPair('--tls', config.tlsCert ?? '', config.tlsKey ?? ''),
    telemetry,
  );

  const views = createViews(limits, kinds);
  const storage = new ReplicaState(await openStore(config, telemetry), views, config, telemetry);
  const { store, cache } = storage;
  const api = assembleApi({
    store,
    cache,
    kinds,
    views,
    availability: storage,
    now: storage.now,
    config,
    telemetry,
  });
  const { tls, secure, plain } = createPorts(api, certificate.pair, config, telemetry);

  const whyNotReady = (): string | undefined =>
    secure.draining ? 'shutting down' : storage.whyNoDocuments();
  const admin = createAdminServer(metrics.registry, whyNotReady);
  metrics.startCollecting({
    ...api.gauges,
    ...storage.gauges,
    ready: () => (whyNotReady() ? 0 : 1),
    universes_limit: () => limits.maxUniverses,
    stored_bytes_limit: () => limits.maxTotalBytes,
    connections: () => secure.connections + plain.connections,
    certificate_expiry_timestamp_seconds: () => certificate.expiresAt / 1000,
  });

  const address = await listen(secure.server, config.listen, '--listen');
  const publicAddress =
    config.publicListen && (await listen(plain.server, config.publicListen, '--public-listen'));
  const adminAddress =
    config.adminListen && (await listen(admin, config.adminListen, '--admin-listen'));
  for (const server of [secure.server, plain.server, admin])
    server.on('error', reportFailure(log, 'accepting a connection'));
  const kind = config.etcdEndpoints ? 'etcd' : config.dataDir ? 'file' : 'memory';
  log.write('info', 'listening', {
    address,
    publicAddress,
    adminAddress,
    storage: kind,
    version: RELEASE,
  });
  const { publicUrl, typedPublicUrl: typed } = config;
  if (publicUrl && typed?.replace(/\/$/, '') !== publicUrl)
    log.write(
      'warn',
      'issuers use the normal form of --public-url, and verifiers compare exactly',
      {
        typed,
        issuer: `${publicUrl}/<universe>/`,
      },
    );
  if (kind === 'memory')
    log.write(
      'warn',
      'storage is memory, which keeps nothing across a restart: set --data-dir or --etcd-endpoints',
    );
  const storageTasks = await storage.start();
  // So that the first request after the start is served. A large folder is awaited by /readyz.
  if (kind !== 'etcd') await cache.reach(0, Date.now() + 5000).catch(() => undefined);

  const stopTasks = startTasks(
    [
      {
        name: 'certificate reload',
        interval: CERTIFICATE_INTERVAL_MS,
        run: () => certificate.reload((pair) => tls.setCertificate(pair)),
      },
      ...storageTasks,
      ...api.tasks.map((task) => storage.whileFollowing(task)),
    ],
    log,
  );

  return {
    address,
    async stop() {
      secure.draining = plain.draining = true;
      // Balancers go on sending connections until they have seen /readyz fail.
      if (adminAddress) await sleep(config.shutdownDelay);
      api.close();
      await Promise.all([secure, plain].map((listener) => listener.close(SHUTDOWN_GRACE)));
      stopTasks();
      await storage.stop();
      admin.close().closeAllConnections();
    },
  };
}
