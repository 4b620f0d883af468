// Builds the Kubernetes API and the public routes on top of the storage.
import type { RequestListener } from 'node:http';
import type { Cache, Store } from '#store';
import type { Config } from '../config/config.js';
import { readAllowedUniverses } from '../config/files.js';
import { blocked } from '../errors.js';
import { Turns } from '../fairness/turns.js';
import { Documents } from '../oidc/documents.js';
import { KeySets } from '../oidc/key-sets.js';
import { PublicRoutes } from '../oidc/public-routes.js';
import { Expiry, SWEEP_PAUSE } from '../registry/expiry.js';
import { Notes } from '../registry/notes.js';
import { Quota } from '../registry/quota.js';
import type { Views } from '../registry/views.js';
import { Writer } from '../registry/writer.js';
import type { Availability } from '../storage/availability.js';
import type { Task } from '../tasks.js';
import type { GaugeReaders } from '../telemetry/metrics.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { Authenticator } from '../transport/authenticator.js';
import { inOrder } from '../transport/pipelining.js';
import { createApp } from './app.js';
import { Reads } from './read/reads.js';
import { WatchHub } from './watch/hub.js';
import { Writes } from './write/writes.js';

export interface ApiParts {
  store: Store;
  cache: Cache;
  views: Views;
  availability: Availability;
  config: Config;
  telemetry: Telemetry;
}

export interface Api {
  handle: RequestListener;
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
  views,
  availability,
  config,
  telemetry,
}: ApiParts): Api {
  const { limits, retiredKeyGrace, publicUrl } = config;
  const { log, metrics } = telemetry;
  const view = views.endpoints;
  const allowedUniverses = readAllowedUniverses(config.allowUniverse);
  const turns = new Turns();
  const notes = new Notes(view, log);
  const keySets = new KeySets(view, turns, limits);
  const documents = new Documents(view, keySets, config);
  const quota = new Quota(limits, view, keySets, retiredKeyGrace);
  const writer = new Writer({ store, cache, view, quota, turns, log, retiredKeyGrace });
  const expiry = new Expiry(store, notes, writer, metrics);
  const watches = new WatchHub({ view, turns, limits, telemetry });

  availability.onBlock((universe) => watches.expel(universe, () => blocked(universe)));

  const publicRoutes = new PublicRoutes({
    availability,
    documents,
    metrics,
    publicUrl,
    allowedUniverses,
  });
  const kubernetesApi = createApp({
    authenticator: new Authenticator(limits, turns),
    allowedUniverses,
    availability,
    reads: new Reads({ cache, view, watches, turns, limits, telemetry }),
    writes: new Writes({ writer, turns, limits }),
    telemetry,
  });
  return {
    handle(request, response) {
      if (!publicRoutes.handle(request, response))
        inOrder(response, () => kubernetesApi(request, response));
    },
    gauges: {
      universes: () => view.totals.partitions,
      endpoints: () => view.totals.items,
      stored_bytes: () => view.totals.bytes,
      unreadable_records: () => notes.unreadable.size,
      watchers: () => watches.size,
    },
    tasks: [{ name: 'expiry', pause: SWEEP_PAUSE, run: () => expiry.sweep() }],
    close: () => watches.close(),
  };
}
