// Where keys to publish come from. Only public members ever leave these functions.
import type { KeyObject } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import {
  checkKey,
  decodeText,
  isObject,
  messageOf,
  PUBLISHED_MEMBERS,
  quote,
  textOf,
  tryParseJson,
  type Jwk,
} from '#api';
import { publicKeyOf } from '#pki';
import { keyItemsOf, readCertificates, readWith } from './files.js';
import { expectSuccess, fetchAnswer, type Connection } from './http.js';
import { loadKubeconfig } from './kubeconfig.js';

/** Gives at least one usable key, or throws an error that names the source. */
export type KeySource = () => Promise<Jwk[]>;

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

function toJwk(key: KeyObject): unknown {
  try {
    return key.export({ format: 'jwk' });
  } catch (error) {
    throw new Error(
      `it holds a ${key.asymmetricKeyType} key of a kind that tokens are not signed with`,
      { cause: error },
    );
  }
}

function candidatesIn(bytes: Buffer): unknown[] {
  const text = decodeText(bytes) ?? '';
  const json = tryParseJson(text);
  if (Array.isArray(json)) return json;
  if (isObject(json)) {
    if ('kty' in json) return [json];
    if (Array.isArray(json.keys) || json.keys === null) return json.keys ?? [];
    if (typeof json.jwks_uri === 'string')
      throw new Error(`it is a discovery document: use its jwks_uri, ${quote(json.jwks_uri)}`);
    throw new Error('it is JSON, but neither a JWK nor a JWKS');
  }
  if (/^\s*[{[]/.test(text) && !text.includes('-----BEGIN'))
    throw new Error('it is not valid JSON');
  return keyItemsOf(bytes).map((item) => toJwk(publicKeyOf(item)));
}

/**
 * The keys in a JWKS, a JWK, or a PEM or DER file. Each gets kube-apiserver's `kid`. One that came
 * with another is given under that too, since its tokens may carry either.
 */
export async function parseKeys(bytes: Buffer, trustKids: boolean = false): Promise<Jwk[]> {
  const keys: Jwk[] = [];
  for (const [index, candidate] of candidatesIn(bytes).entries()) {
    const members = isObject(candidate) ? candidate : {};
    if (members.use === 'enc') continue;
    if (members.kty === 'oct')
      throw new Error(`key ${index + 1} is a symmetric secret, which must never be published`);
    const isText = (name: string): boolean => typeof members[name] === 'string';
    const verdict = await checkKey(
      Object.fromEntries(PUBLISHED_MEMBERS.filter(isText).map((name) => [name, members[name]])),
    );
    if (!verdict.usable) throw new Error(`key ${index + 1} is not usable: ${verdict.reason}`);
    keys.push(verdict.jwk);
    if (!trustKids) keys.push({ ...verdict.jwk, kid: verdict.derivedKid });
  }
  if (keys.length === 0) throw new Error('it holds no signing key');
  return uniqueKeys(keys);
}

/** In a stable order. Of two with one `kid`, the later is kept. */
export function uniqueKeys(keys: Jwk[]): Jwk[] {
  const byKid = new Map(keys.map((key) => [key.kid ?? JSON.stringify(key), key]));
  return [...byKid].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, key]) => key);
}

async function named(name: string, work: () => Promise<Jwk[]>): Promise<Jwk[]> {
  try {
    return await work();
  } catch (error) {
    throw new Error(`cannot use ${name}: ${messageOf(error)}`, { cause: error });
  }
}

async function download(connection: Connection, path: string = ''): Promise<Buffer> {
  return expectSuccess(await fetchAnswer(connection, { path, signal: AbortSignal.timeout(20_000) }))
    .body;
}

export function fileSource(path: string): KeySource {
  return async () => {
    const bytes = readWith(path, (read) => read);
    return named(quote(path), () => parseKeys(bytes));
  };
}

export function urlSource(url: string, serverCa: string | undefined): KeySource {
  return () => named(quote(url), async () => parseKeys(await download({ url, serverCa })));
}

/** The cluster in $KUBECONFIG, or else the one that this pod runs in, or else kubectl's default. */
export function clusterConnection(
  env: NodeJS.ProcessEnv,
  account: string = SERVICE_ACCOUNT,
): Connection {
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443' } = env;
  const kubeconfig = KUBECONFIG?.split(delimiter).find(Boolean);
  if (kubeconfig || !host) return loadKubeconfig(kubeconfig ?? join(homedir(), '.kube/config'));
  return {
    url: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    serverCa: readCertificates(join(account, 'ca.crt')),
    token: readWith(join(account, 'token'), textOf).trim(),
  };
}

/** Connects afresh each time, because the kubelet replaces a pod's token. */
export function clusterSource(connect: () => Connection): KeySource {
  return () =>
    named("the cluster's keys", async () =>
      parseKeys(await download(connect(), '/openid/v1/jwks'), true),
    );
}
