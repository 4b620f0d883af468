import { createPrivateKey, X509Certificate } from 'node:crypto';
import { dirname, resolve } from 'node:path';
import { loadAll, YAMLException } from 'js-yaml';
import { isObject, messageOf, quote, textOf, type JsonObject } from '#api';
import { certificatesPem, privateKeyPem, type KeyFileItem } from '#pki';
import { keyItemsOf, readWith } from './files.js';
import type { Connection } from './http.js';

function parse(text: string): JsonObject {
  let config: unknown;
  try {
    config = loadAll(text).find((document) => document !== null);
  } catch (error) {
    // The parser's own message shows the lines around the fault, which may hold the key.
    const line =
      error instanceof YAMLException && error.mark ? ` at line ${error.mark.line + 1}` : '';
    throw new Error(`it is not valid YAML${line}`, { cause: error });
  }
  if (!isObject(config) || !Array.isArray(config.clusters))
    throw new Error('it is not a kubeconfig: it has no clusters');
  return config;
}

/** With no name given, a list of one needs none. */
function entry(
  config: JsonObject,
  kind: 'context' | 'cluster' | 'user',
  name: unknown,
): JsonObject {
  const list = config[`${kind}s`];
  const all = Array.isArray(list) ? list.filter(isObject) : [];
  const found = (!name && all.length === 1 ? all[0] : all.find((each) => each.name === name))?.[
    kind
  ];
  if (isObject(found)) return found;
  throw new Error(
    typeof name === 'string' && name
      ? `it has no ${kind} named ${quote(name)}`
      : `it does not say which ${kind} is current`,
  );
}

const string = (value: unknown): string | undefined =>
  typeof value === 'string' && value !== '' ? value : undefined;

/** The current context of a kubeconfig file. Credential plugins are not run. */
export function loadKubeconfig(path: string): Connection {
  /** A member that may be inline, as `<name>-data`, or in a file beside the kubeconfig. */
  const pem = (
    section: JsonObject,
    name: string,
    pick: (items: KeyFileItem[]) => string,
  ): string | undefined => {
    const [data, file] = [string(section[`${name}-data`]), string(section[name])];
    const use = (bytes: Buffer): string => pick(keyItemsOf(bytes));
    try {
      if (data) return use(Buffer.from(data, data.includes('-----BEGIN') ? 'utf8' : 'base64'));
      return file && readWith(resolve(dirname(path), file), use);
    } catch (error) {
      throw new Error(`${name}${data ? '-data' : ''}: ${messageOf(error)}`, { cause: error });
    }
  };

  return readWith(path, (bytes) => {
    const config = parse(textOf(bytes));
    const context = entry(config, 'context', config['current-context']);
    const [cluster, user] = [
      entry(config, 'cluster', context.cluster),
      entry(config, 'user', context.user),
    ];
    const url = string(cluster.server)?.trim().replace(/\/+$/, '') ?? '';
    if (!url.startsWith('https://') || !URL.canParse(url))
      throw new Error(`its server ${quote(url)} is not an https URL`);

    const [certificate, key] = [
      pem(user, 'client-certificate', certificatesPem),
      pem(user, 'client-key', privateKeyPem),
    ];
    if (
      certificate &&
      !(key && new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key)))
    ) {
      throw new Error(
        'its client-key is missing, or does not match the first certificate of its client-certificate',
      );
    }
    const tokenFile = string(user.tokenFile);
    const token = tokenFile
      ? readWith(resolve(dirname(path), tokenFile), textOf).trim()
      : string(user.token);
    if (!certificate && !token && (user.exec ?? user['auth-provider'])) {
      throw new Error(
        'its user needs a credential plugin, which is not supported: use a certificate or a token',
      );
    }
    return {
      url,
      certificate,
      key,
      token,
      serverCa: pem(cluster, 'certificate-authority', certificatesPem),
      serverName: string(cluster['tls-server-name']),
      insecure: cluster['insecure-skip-tls-verify'] === true,
      namespace: string(context.namespace),
    };
  });
}
