// The files that flags name. Each error says which flag, which file, and what is wrong with it.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import fs, { readFileSync } from 'node:fs';
import tls, { createSecureContext } from 'node:tls';
import { fileProblem, isUniverseId, messageOf, quote, systemRoots, textOf } from '#api';
import { certificatesPem, privateKeyPem, readKeyFile, type KeyFileItem, type KeyPair } from '#pki';
import type { EtcdCredentials } from '#store';
import { StartupError } from '../errors.js';
import type { Log } from '../telemetry/log.js';
import type { Config } from './config.js';

function read<T>(flag: string, path: string, use: (bytes: Buffer) => T): T {
  try {
    return use(readFileSync(path));
  } catch (error) {
    throw new StartupError(`cannot use ${flag} ${quote(path)}: ${fileProblem(error)}`);
  }
}

function readPem(flag: string, path: string, pick: (items: KeyFileItem[]) => string): string {
  return read(flag, path, (bytes) => pick(readKeyFile(bytes)));
}

/** @param flag What the two flags start with, such as `--tls`. */
export function readKeyPair(flag: string, certificatePath: string, keyPath: string): KeyPair {
  const certificate = readPem(`${flag}-cert`, certificatePath, certificatesPem);
  const key = readPem(`${flag}-key`, keyPath, privateKeyPem);
  if (!new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key))) {
    throw new StartupError(
      `${flag}-key ${quote(keyPath)} does not match the first certificate in ${flag}-cert ${quote(certificatePath)}`,
    );
  }
  try {
    createSecureContext({ cert: certificate, key });
  } catch (error) {
    throw new StartupError(
      `cannot use ${flag}-cert ${quote(certificatePath)} for TLS: ${messageOf(error)}`,
    );
  }
  return { certificate, key };
}

function readEtcdCredentials(
  { etcdEndpoints = [], etcdCacert, etcdCert, etcdKey, etcdUser, etcdPasswordFile }: Config,
  roots: () => string,
): EtcdCredentials {
  const credentials: EtcdCredentials = {};
  if (etcdCacert || etcdCert || etcdEndpoints.some((endpoint) => endpoint.startsWith('https:'))) {
    const pair = etcdCert && etcdKey ? readKeyPair('--etcd', etcdCert, etcdKey) : undefined;
    const ca = etcdCacert ? readPem('--etcd-cacert', etcdCacert, certificatesPem) : roots();
    credentials.tls = { ca, cert: pair?.certificate, key: pair?.key };
  }
  if (etcdUser && etcdPasswordFile) {
    const password = read('--etcd-password-file', etcdPasswordFile, textOf).replace(/[\r\n]+$/, '');
    credentials.login = { username: etcdUser, password };
  }
  return credentials;
}

/**
 * Gives a function that reads etcd's credentials anew at each call. Bad files are an error at the
 * start. Later they may be half replaced, so the function then returns the last good credentials.
 */
export function etcdCredentialSource(config: Config, log: Log): () => EtcdCredentials {
  let roots: string | undefined;
  const readAll = (): EtcdCredentials =>
    readEtcdCredentials(config, () => (roots ??= systemRoots({ env: process.env, fs, tls })));
  let credentials = readAll();
  return () => {
    try {
      credentials = readAll();
    } catch (error) {
      log.sample('etcd credentials', 'error', 'keeping the old etcd credentials', {
        cause: messageOf(error),
      });
    }
    return credentials;
  };
}

function parseUniverseList(bytes: Buffer): string[] {
  const ids = textOf(bytes)
    .split(/\r\n?|\n/)
    .flatMap((line, index) => {
      const id = line.replace(/#.*/, '').trim().toLowerCase();
      if (id !== '' && !isUniverseId(id))
        throw new Error(`line ${index + 1} is not a universe ID of 64 hex digits`);
      return id || [];
    });
  if (ids.length === 0) throw new Error('it lists no universe');
  return ids;
}

/** Reads the IDs of --allow-universe. The result is undefined when every universe is allowed. */
export function readAllowedUniverses(values: string[] | undefined): Set<string> | undefined {
  const idsOf = (value: string): string[] =>
    isUniverseId(value.toLowerCase())
      ? [value.toLowerCase()]
      : read('--allow-universe (64 hex digits, or a file)', value, parseUniverseList);
  return values && new Set(values.flatMap(idsOf));
}
