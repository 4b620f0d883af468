import { dump } from 'js-yaml';

export interface MemberAccess {
  /** The server's address followed by the universe ID. */
  url: string;
  name: string;
  namespace?: string;
  /** PEM: the member's certificate followed by its CA, its key, and the CA of the server. */
  certificate: string;
  key: string;
  serverCa?: string;
}

/** A kubeconfig that refers to no other file. */
export function renderKubeconfig({
  url,
  name,
  namespace,
  certificate,
  key,
  serverCa,
}: MemberAccess): string {
  const data = (pem: string): string => Buffer.from(pem).toString('base64');
  const cluster = `universe-${url.slice(-64, -56)}`;
  const context = `${name}@${cluster}`;
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [
      {
        name: cluster,
        cluster: { server: url, ...(serverCa && { 'certificate-authority-data': data(serverCa) }) },
      },
    ],
    users: [
      {
        name: context,
        user: { 'client-certificate-data': data(certificate), 'client-key-data': data(key) },
      },
    ],
    contexts: [
      { name: context, context: { cluster, user: context, namespace: namespace ?? 'default' } },
    ],
    'current-context': context,
  };
  return dump(config, { lineWidth: -1 });
}
