// The composition root. `startServer` builds every part of a replica once, hands each part what it
// needs, and starts and stops them in order. No other module keeps state of its own or builds a part
// that two folders share.
import { setTimeout as sleep } from 'node:timers/promises';
import { RELEASE } from '#api';
import type { Config } from './config/config.js';
import { readAllowedUniverses, readKeyPair } from './config/files.js';
import { readIssuers, type NamedIssuer } from './config/issuers.js';
import { Scheduler } from './fairness/scheduler.js';
import { FLUSH_INTERVAL_MS, KeyRecorder } from './key-history/recorder.js';
import { KINDS, type Kinds } from './kinds/table.js';
import { Reads } from './kube/read/get-and-list.js';
import { createRouter } from './kube/router.js';
import { WatchHub } from './kube/watch/hub.js';
import { WriteReceiver } from './kube/write/receive.js';
import { Documents } from './oidc/documents.js';
import { NamedIssuers } from './oidc/named-issuers.js';
import { PublicRoutes } from './oidc/public-routes.js';
import { KeyIndex } from './publishing/universe-keys.js';
import { Expiry, SWEEP_INTERVAL_MS } from './registry/expiry.js';
import { JwksDiffs } from './registry/jwks-diff.js';
import { Quota } from './registry/quota.js';
import { RecordIndex } from './registry/record-index.js';
import { Registry } from './registry/registry.js';
import { createViews } from './registry/views.js';
import { openStore } from './replica/open-store.js';
import { ReplicaState } from './replica/state.js';
import { Policies } from './revocation/policies.js';
import { reportFailure, startTasks, type Task } from './tasks.js';
import type { Log } from './telemetry/log.js';
import { Metrics } from './telemetry/metrics.js';
import { createAdminServer } from './transport/admin.js';
import { ServerCertificate } from './transport/certificate.js';
import { ChainVerifier } from './transport/chain-verifier.js';
import { listen } from './transport/listen.js';
import { createPorts, type Routes } from './transport/ports.js';

const CERTIFICATE_INTERVAL_MS = 2000;
/** Longer than any request may take. */
const SHUTDOWN_GRACE = 8000;
/** How long a stopping replica tries to store the removed keys that it has only in memory. */
const LAST_FLUSH = 1000;

export interface RunningServer {
  address: string;
  stop(): Promise<void>;
}

/** Says where the replica listens, and warns of settings that are probably slips. */
function logStart(log: Log, config: Config, addresses: Record<string, string | undefined>): void {
  const kind = config.etcdEndpoints ? 'etcd' : config.dataDir ? 'file' : 'memory';
  log.write('info', 'listening', {
    ...addresses,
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
}

function warnOfUnservedIssuers(log: Log, issuers: NamedIssuer[], allowed?: Set<string>): void {
  for (const issuer of issuers.filter(({ universe }) => allowed?.has(universe) === false))
    log.write('warn', 'a named issuer answers 404, since --allow-universe lacks its universe', {
      ...issuer,
    });
}

export async function startServer(
  config: Config,
  log: Log,
  kinds: Kinds = KINDS,
): Promise<RunningServer> {
  const { limits, retiredKeyGrace, publicUrl } = config;
  const issuers = readIssuers(config.issuer);
  const namedIssuers = new NamedIssuers(issuers, publicUrl);
  const metrics = new Metrics();
  const telemetry = { log, metrics };
  const certificate = new ServerCertificate(
    () => readKeyPair('--tls', config.tlsCert ?? '', config.tlsKey ?? ''),
    telemetry,
  );

  const views = createViews(limits, kinds);
  const replica = new ReplicaState(await openStore(config, telemetry), views, config, telemetry);
  const { store, cache, now } = replica;

  const allowedUniverses = readAllowedUniverses(config.allowUniverse);
  warnOfUnservedIssuers(log, issuers, allowedUniverses);
  const scheduler = new Scheduler();
  const index = new RecordIndex(Object.values(views), log);
  const policies = new Policies(views.policies, limits);
  const keyIndex = new KeyIndex(views.endpoints, policies, scheduler, limits);
  const documents = new Documents(views, keyIndex, { ...config, now });
  const quota = new Quota(limits, views, keyIndex);
  const storedBytes = (): number => quota.storedBytes;
  const keyRecorder = new KeyRecorder({ store, views, limits, log, storedBytes, now });
  const registry = new Registry({
    keyRecorder,
    store,
    cache,
    views,
    keyIndex,
    quota,
    scheduler,
    log,
    retiredKeyGrace,
    latestNow: replica.latestNow,
  });
  const jwksDiffs = new JwksDiffs(keyIndex, retiredKeyGrace, now);
  const expiry = new Expiry(store, index, registry, policies, metrics);
  const watches = new WatchHub({ views, scheduler, limits, telemetry });

  replica.onBlock((universe) => watches.reauthenticateAll(universe));

  const publicRoutes = new PublicRoutes({
    availability: replica,
    documents,
    metrics,
    scheduler,
    publicUrl,
    namedIssuers,
    allowedUniverses,
  });
  const kubernetesApi = createRouter({
    kinds: Object.values(kinds),
    views,
    limits,
    policies,
    chainVerifier: new ChainVerifier(limits, scheduler),
    allowedUniverses,
    namedIssuers,
    availability: replica,
    reads: new Reads({ cache, views, watches, scheduler, limits, telemetry }),
    keyIndex,
    keyRecorder,
    retiredKeyGrace,
    now,
    writes: {
      receiver: new WriteReceiver(limits, scheduler),
      policies,
      registry,
      jwksDiffs,
      quota,
    },
    scheduler,
    telemetry,
  });
  const routes: Routes = {
    handle(request, response, sent) {
      if (!publicRoutes.handle(request, response, sent)) kubernetesApi(request, response);
    },
    handlePublic: (request, response, sent) => publicRoutes.handleAlone(request, response, sent),
    findReady: (path, host, sent) => publicRoutes.findReady(path, host, sent),
  };
  const { tls, secure, plain } = createPorts(
    routes,
    certificate.pair,
    config,
    scheduler.readers,
    telemetry,
  );

  const whyNotReady = (): string | undefined =>
    secure.draining ? 'shutting down' : replica.whyNoDocuments();
  const admin = createAdminServer(metrics.registry, whyNotReady);
  metrics.startCollecting({
    universes: () => views.endpoints.totals.partitions,
    endpoints: () => views.endpoints.totals.items,
    stored_bytes: storedBytes,
    unreadable_records: () => index.unreadable.size,
    watchers: () => watches.size,
    ...replica.gauges,
    ready: () => (whyNotReady() ? 0 : 1),
    universes_limit: () => limits.maxUniverses,
    stored_bytes_limit: () => limits.maxTotalBytes,
    connections: () => secure.connections + plain.connections,
    waiting_tasks: () => scheduler.waiting + secure.waiting + plain.waiting,
    certificate_expiry_timestamp_seconds: () => certificate.expiresAt / 1000,
  });

  const address = await listen(secure.server, config.listen, '--listen');
  const publicAddress =
    config.publicListen && (await listen(plain.server, config.publicListen, '--public-listen'));
  const adminAddress =
    config.adminListen && (await listen(admin, config.adminListen, '--admin-listen'));
  for (const server of [secure.server, plain.server, admin])
    server.on('error', reportFailure(log, 'accepting a connection'));
  logStart(log, config, { address, publicAddress, adminAddress });
  const replicaTasks = await replica.start();
  // So that the first request after the start is served. A large folder is awaited by /readyz.
  if (!config.etcdEndpoints) await cache.reach(0, Date.now() + 5000).catch(() => undefined);

  const keyHistoryTask = (run: () => Promise<void>): Task =>
    replica.whileFollowing({ name: 'storing key histories', interval: FLUSH_INTERVAL_MS, run });
  const stopTasks = startTasks(
    [
      {
        name: 'certificate reload',
        interval: CERTIFICATE_INTERVAL_MS,
        run: () => certificate.reload((pair) => tls.setCertificate(pair)),
      },
      ...replicaTasks,
      replica.whileFollowing({
        name: 'expiry',
        interval: SWEEP_INTERVAL_MS,
        run: () => expiry.sweep(),
      }),
      keyHistoryTask(() => keyRecorder.tick()),
    ],
    log,
  );

  return {
    address,
    async stop() {
      secure.draining = plain.draining = true;
      // Balancers go on sending connections until they have seen /readyz fail.
      if (adminAddress) await sleep(config.shutdownDelay);
      watches.close();
      await Promise.all([secure, plain].map((listener) => listener.close(SHUTDOWN_GRACE)));
      stopTasks();
      const lastFlush = keyHistoryTask(() => keyRecorder.flush());
      await Promise.race([lastFlush.run(), sleep(LAST_FLUSH, undefined, { ref: false })]).catch(
        reportFailure(log, lastFlush.name),
      );
      await replica.stop();
      admin.close().closeAllConnections();
    },
  };
}
