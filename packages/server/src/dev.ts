// --dev: everything needed to try the server on one machine.
import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { dump } from 'js-yaml';
import { API_VERSION, fileProblem, KIND, PLURAL, quote, renderKubeconfig, shellWord } from '#api';
import { createCa, issueMember, issueServer, universeId, type KeyPair } from '#pki';
import { StartupError } from './errors.js';

const MEMBER = 'dev';

export interface DevSetup {
  tlsCert: string;
  tlsKey: string;
  /** Writes the kubeconfig for the bound address, and returns the commands to try. */
  finish(address: string): string;
}

/** The two CAs, the signing key and the manifest are reused. Short-lived things are made anew. */
async function prepare(folder: string, hosts: string[]): Promise<DevSetup> {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const path = (name: string): string => resolve(folder, name);
  const read = (name: string): string => readFileSync(path(name), 'utf8');
  const write = (name: string, text: string): void =>
    writeFileSync(path(name), text, { mode: 0o600 });
  const writePair = (name: string, { certificate, key }: KeyPair): void => {
    write(`${name}.key`, key);
    write(`${name}.crt`, certificate);
  };
  const ca = async (name: string, commonName: string): Promise<KeyPair> => {
    if (!existsSync(path(`${name}.key`))) writePair(name, await createCa(commonName));
    return { certificate: read(`${name}.crt`), key: read(`${name}.key`) };
  };

  const serverCa = await ca('server-ca', 'discovery-server development CA');
  const universeCa = await ca('ca', 'development universe');
  const universe = universeId(universeCa.certificate);
  const member = await issueMember(universeCa, MEMBER);
  writePair('server', await issueServer(serverCa, ['localhost', '127.0.0.1', '::1', ...hosts]));

  if (!existsSync(path('sa.key'))) {
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    write('sa.key', privateKey.export({ type: 'pkcs8', format: 'pem' }).toString());
  }
  if (!existsSync(path('endpoint.yaml'))) {
    const spec = {
      addresses: ['127.0.0.1'],
      oidc: { keys: [createPublicKey(read('sa.key')).export({ format: 'jwk' })] },
    };
    const metadata = { name: MEMBER, namespace: 'default' };
    write(
      'endpoint.yaml',
      dump({ apiVersion: API_VERSION, kind: KIND, metadata, spec }, { lineWidth: -1 }),
    );
  }

  const finish = (address: string): string => {
    const url = `https://${address.replace(/^127\.0\.0\.1:/, 'localhost:')}/${universe}`;
    write(
      'kubeconfig',
      renderKubeconfig({ url, name: MEMBER, ...member, serverCa: serverCa.certificate }),
    );
    const kubectl = `kubectl --kubeconfig ${shellWord(path('kubeconfig'))}`;
    const curl = `curl --cacert ${shellWord(path('server-ca.crt'))}`;
    return `
Serving universe ${universe}. In another terminal, try:

  ${kubectl} apply --server-side -f ${shellWord(path('endpoint.yaml'))}
  ${kubectl} get ${PLURAL}
  ${curl} ${shellWord(`${url}/.well-known/openid-configuration`)}
  ${curl} ${shellWord(`${url}/openid/v1/jwks`)}

`;
  };
  return { tlsCert: path('server.crt'), tlsKey: path('server.key'), finish };
}

export function prepareDev(folder: string, hosts: string[]): Promise<DevSetup> {
  return prepare(folder, hosts).catch((error: unknown) => {
    throw new StartupError(
      `cannot use --dev folder ${quote(folder)}: ${fileProblem(error)}; choose another, or empty it`,
    );
  });
}
