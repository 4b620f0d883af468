import { EtcdStore, MemoryStore, type Store } from '#store';
import type { Config } from '../config/config.js';
import { etcdCredentialSource } from '../config/files.js';
import type { Telemetry } from '../telemetry/telemetry.js';

export function openStore(config: Config, { log, metrics }: Telemetry): Store {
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
