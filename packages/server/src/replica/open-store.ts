import { fileProblem, quote } from '#api';
import { EtcdStore, FileStore, MemoryStore, StoreError, type Store } from '#store';
import type { Config } from '../config/config.js';
import { etcdCredentialSource } from '../config/files.js';
import { StartupError } from '../errors.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { EtcdCertificates } from './etcd-certificates.js';

function openEtcd(endpoints: string[], config: Config, { log, metrics }: Telemetry): Store {
  const certificates = new EtcdCertificates(etcdCredentialSource(config, log), config, metrics);
  return new EtcdStore({
    endpoints,
    prefix: config.etcdPrefix,
    credentials: () => certificates.read(),
    observe(operation, seconds, error) {
      if (operation !== 'watch') metrics.etcdDuration.observe({ operation }, seconds);
      if (!error) return;
      metrics.etcdErrors.inc({ operation, reason: error.reason });
      log.sample(`etcd ${error.reason}`, 'warn', 'etcd call failed', {
        operation,
        cause: certificates.explain(error.message),
      });
    },
  });
}

function openFolder(
  folder: string,
  readOnly: boolean,
  { log, metrics }: Telemetry,
): Promise<Store> {
  const onError = (error: Error): void => {
    const reason = error instanceof StoreError ? error.reason : 'unavailable';
    metrics.etcdErrors.inc({ operation: 'commit', reason });
    log.sample('data folder', 'error', 'writing to --data-dir failed', { cause: error.message });
  };
  return FileStore.open(folder, { readOnly, onError }).catch((error: unknown) => {
    throw new StartupError(`cannot use --data-dir ${quote(folder)}: ${fileProblem(error)}`);
  });
}

/** @param readOnly Lets a folder be read while a server has it. */
export async function openStore(
  config: Config,
  telemetry: Telemetry,
  readOnly: boolean = false,
): Promise<Store> {
  if (config.etcdEndpoints) return openEtcd(config.etcdEndpoints, config, telemetry);
  return config.dataDir ? openFolder(config.dataDir, readOnly, telemetry) : new MemoryStore();
}
