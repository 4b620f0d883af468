// Builds the Kubernetes API and the public routes on top of the storage.
import type { Cache, Store } from '#store';
import { Policies } from './revocation/policies.js';
import type { Config } from './config/config.js';
import { readAllowedUniverses } from './config/files.js';
import { Scheduler } from './fairness/scheduler.js';
import { KeyIndex } from './publishing/universe-keys.js';
import type { Kinds } from './kinds/table.js';
import { createRouter } from './kube/router.js';
import { Reads } from './kube/read/get-and-list.js';
import { WatchHub } from './kube/watch/hub.js';
import { WriteReceiver } from './kube/write/receive.js';
import { Documents } from './oidc/documents.js';
import { PublicRoutes } from './oidc/public-routes.js';
import { Expiry, SWEEP_INTERVAL_MS } from './registry/expiry.js';
import { JwksDiffs } from './registry/jwks-diff.js';
import { RecordIndex } from './registry/record-index.js';
import { Quota } from './registry/quota.js';
import { Registry } from './registry/registry.js';
import type { Views } from './registry/views.js';
import type { Availability } from './replica/availability.js';
import type { Task } from './tasks.js';
import type { GaugeReaders } from './telemetry/metrics.js';
import type { Telemetry } from './telemetry/telemetry.js';
import { ChainVerifier } from './transport/chain-verifier.js';
import { inOrder } from './transport/pipelining.js';
import type { Routes } from './transport/ports.js';

export interface ApiParts {
  store: Store;
  cache: Cache;
  kinds: Kinds;
  views: Views;
  availability: Availability;
  /** The time by which keys retire. */
  now: () => number;
  config: Config;
  telemetry: Telemetry;
}

export interface Api extends Routes {
  gauges: Pick<
    GaugeReaders,
    'universes' | 'endpoints' | 'stored_bytes' | 'unreadable_records' | 'watchers'
  >;
  /** Work that writes to the store. It runs only while the API is available. */
  tasks: Task[];
  /** Ends the open watches. */
  close(): void;
}

export function assembleApi({
  store,
  cache,
  kinds,
  views,
  availability,
  now,
  config,
  telemetry,
}: ApiParts): Api {
  const { limits, retiredKeyGrace, publicUrl } = config;
  const { log, metrics } = telemetry;
  const view = views.endpoints;
  const allowedUniverses = readAllowedUniverses(config.allowUniverse);
  const scheduler = new Scheduler();
  const notes = new RecordIndex(Object.values(views), log);
  const policies = new Policies(views.policies, limits);
  const keyIndex = new KeyIndex(view, policies, scheduler, limits);
  const documents = new Documents(views, keyIndex, { ...config, now });
  const quota = new Quota(limits, views);
  const registry = new Registry({
    store,
    cache,
    views,
    keyIndex,
    quota,
    scheduler,
    log,
    retiredKeyGrace,
  });
  const jwksDiffs = new JwksDiffs(keyIndex, retiredKeyGrace, now);
  const expiry = new Expiry(store, notes, registry, metrics);
  const watches = new WatchHub({ views, scheduler, limits, telemetry });

  availability.onBlock((universe) => watches.reauthenticateAll(universe));

  const publicRoutes = new PublicRoutes({
    availability,
    documents,
    metrics,
    scheduler,
    publicUrl,
    allowedUniverses,
  });
  const kubernetesApi = createRouter({
    kinds: Object.values(kinds),
    views,
    limits,
    policies,
    chainVerifier: new ChainVerifier(limits, scheduler),
    allowedUniverses,
    availability,
    reads: new Reads({ cache, views, watches, scheduler, limits, telemetry }),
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
  return {
    handle(request, response) {
      if (!publicRoutes.handle(request, response))
        inOrder(response, () => kubernetesApi(request, response));
    },
    handlePublic: (request, response) => publicRoutes.handleAlone(request, response),
    findReady: (path, host) => publicRoutes.findReady(path, host),
    gauges: {
      universes: () => view.totals.partitions,
      endpoints: () => view.totals.items,
      stored_bytes: () => quota.storedBytes,
      unreadable_records: () => notes.unreadable.size,
      watchers: () => watches.size,
    },
    tasks: [{ name: 'expiry', interval: SWEEP_INTERVAL_MS, run: () => expiry.sweep() }],
    close: () => watches.close(),
  };
}
