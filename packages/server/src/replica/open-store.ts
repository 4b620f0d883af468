import { fileProblem, quote } from '#api';
import {
  DamagedStoreError,
  EtcdStore,
  FileStore,
  MemoryStore,
  StoreError,
  type Store,
} from '#store';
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

export interface Access {
  /** Lets a folder be read while a server has it. */
  readOnly?: boolean;
  /** The caller brings the data, so a folder whose store is damaged or missing counts as empty. */
  refills?: boolean;
}

async function openFolder(
  folder: string,
  { readOnly, refills }: Access,
  { log, metrics }: Telemetry,
): Promise<Store> {
  const onError = (error: Error): void => {
    const reason = error instanceof StoreError ? error.reason : 'unavailable';
    metrics.etcdErrors.inc({ operation: 'commit', reason });
    const message =
      reason === 'corrupt' ? '--data-dir was damaged' : 'writing to --data-dir failed';
    log.sample('data folder', 'error', message, { cause: error.message });
  };
  try {
    return await FileStore.open(folder, {
      readOnly,
      replacesDamaged: refills && !readOnly,
      onError,
    });
  } catch (error) {
    if (refills && readOnly && (error instanceof DamagedStoreError || !FileStore.existsIn(folder)))
      return new MemoryStore();
    throw new StartupError(`cannot use --data-dir ${quote(folder)}: ${fileProblem(error)}`);
  }
}

export async function openStore(
  config: Config,
  telemetry: Telemetry,
  access: Access = {},
): Promise<Store> {
  if (config.etcdEndpoints) return openEtcd(config.etcdEndpoints, config, telemetry);
  return config.dataDir ? openFolder(config.dataDir, access, telemetry) : new MemoryStore();
}
