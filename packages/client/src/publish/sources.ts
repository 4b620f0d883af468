// Where keys to publish come from: files, URLs and clusters.
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { isObject, messageOf, quote, textOf, tryParseJson } from '#api';
import { readCertificates, readWith } from '../files.js';
import { expectSuccess, fetchAnswer, type Connection, type HttpAnswer } from '../http.js';
import { parseKeys, type NamedKey, type ParseOptions } from '../keys/parse.js';
import { logIn } from '../kubeconfig/connection.js';
import { kubeconfigPaths } from '../kubeconfig/select.js';

export interface Cluster {
  server: string;
  /** Absent for the cluster that a pod runs in. */
  context?: string;
  /** Absent if the cluster does not show its discovery document. */
  issuer?: string;
}

/** At least one usable key, and where it came from. */
export interface Reading {
  keys: NamedKey[];
  warnings: string[];
  cluster?: Cluster;
  download?: { url: string; etag: string | undefined };
}

/** Its errors name it. */
export type KeySource = (signal?: AbortSignal) => Promise<Reading>;

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const DOWNLOAD_TIMEOUT = 20_000;

/** kube-apiserver leaves out both public routes if it cannot make a valid discovery document. */
const NO_JWKS =
  'the cluster serves no JWKS (HTTP 404). kube-apiserver serves none if its first --service-account-issuer is not an https URL without a query or a fragment, or if its --service-account-jwks-uri is not https. Publish the file in its --service-account-key-file, such as /etc/kubernetes/pki/sa.pub, in place of --from-cluster. The cluster serves its JWKS once it signs with the new issuer';

async function named<T>(name: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw new Error(`cannot use ${name}: ${messageOf(error)}`, { cause: error });
  }
}

async function keysOf(name: string, bytes: Buffer, options?: ParseOptions): Promise<Reading> {
  const warnings: string[] = [];
  const onSkip = (what: string): void => void warnings.push(`${name}: ${what}`);
  return { keys: await parseKeys(bytes, { ...options, onSkip }), warnings };
}

function get(connection: Connection, path: string, stop?: AbortSignal): Promise<HttpAnswer> {
  const timeout = AbortSignal.timeout(DOWNLOAD_TIMEOUT);
  return fetchAnswer(connection, {
    path,
    signal: stop ? AbortSignal.any([stop, timeout]) : timeout,
  });
}

export function fileSource(path: string): KeySource {
  return async () => {
    const bytes = readWith(path, (read) => read);
    return named(quote(path), () => keysOf(quote(path), bytes));
  };
}

export function urlSource(url: string, serverCa: string | undefined): KeySource {
  return (signal) =>
    named(quote(url), async () => {
      const { body, headers } = expectSuccess(await get({ url, serverCa }, '', signal));
      return { ...(await keysOf(quote(url), body)), download: { url, etag: headers.etag } };
    });
}

export function podConnection(
  env: NodeJS.ProcessEnv,
  account: string = SERVICE_ACCOUNT,
): Connection {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443' } = env;
  if (!host)
    throw new Error('there is no $KUBECONFIG and no ~/.kube/config, and this is not a pod');
  return {
    url: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    serverCa: readCertificates(join(account, 'ca.crt')),
    token: readWith(join(account, 'token'), textOf).trim(),
  };
}

/** A passing failure is an error, or it would let a cluster past the check of its issuer. */
async function issuerOf(connection: Connection, signal?: AbortSignal): Promise<string | undefined> {
  const answer = await get(connection, '/.well-known/openid-configuration', signal);
  if ([401, 403, 404].includes(answer.status)) return undefined;
  const document = tryParseJson(expectSuccess(answer).body.toString());
  return isObject(document) && typeof document.issuer === 'string' ? document.issuer : undefined;
}

export function clusterName({ server, context }: Cluster): string {
  return `${server} (${context === undefined ? "this pod's cluster" : `context ${quote(context)}`})`;
}

/**
 * The cluster that kubectl would talk to. It logs in afresh each time, because tokens get replaced,
 * but stays with its first context: "kubectl config use-context" must not swap a publisher's keys.
 */
export function clusterSource(
  kubeconfig: string | undefined,
  wanted: string | undefined,
): KeySource {
  let context = wanted;
  const connect = async (signal?: AbortSignal): Promise<Connection> => {
    const paths = kubeconfigPaths(kubeconfig);
    if (paths.length === 0 && context !== undefined)
      throw new Error(`there is no kubeconfig, and so no context named ${quote(context)}`);
    if (paths.length === 0) return podConnection(process.env);
    const connection = await logIn(paths, context, signal);
    context = connection.context;
    return connection;
  };
  return async (signal) => {
    const connection = await named("the cluster's keys", () => connect(signal));
    const cluster = { server: connection.url, context };
    const name = `the keys of ${clusterName(cluster)}`;
    return named(name, async () => {
      const answer = await get(connection, '/openid/v1/jwks', signal);
      if (answer.status === 404) throw new Error(NO_JWKS);
      const reading = await keysOf(name, expectSuccess(answer).body, { trustKids: true });
      return { ...reading, cluster: { ...cluster, issuer: await issuerOf(connection, signal) } };
    });
  };
}
