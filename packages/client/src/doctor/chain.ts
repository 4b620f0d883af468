// What a host's TLS looks like to a cloud, which knows nothing of --server-ca or NODE_EXTRA_CA_CERTS.
import type { X509Certificate } from 'node:crypto';
import { rootCertificates, type TLSSocket } from 'node:tls';
import { NetworkError } from '../errors.js';
import { open, type Connection, type HttpRequest } from '../http.js';

export interface HostTls {
  host: string;
  speaksTls12: boolean;
  /** Absent if a public root trusts it, or if its fault is not one of trust. */
  privateChain?: {
    /** SHA-1 of the topmost certificate that the host sends, which is all that IAM matches. */
    thumbprint: string;
    sendsCa: boolean;
  };
}

const TIMEOUT = 10_000;

/** The peer's certificate, which leads to the others that it sent, or the code of the failure. */
async function probe(
  connection: Connection,
  options?: HttpRequest,
): Promise<X509Certificate | string | undefined> {
  try {
    const signal = AbortSignal.timeout(TIMEOUT);
    const response = await open(connection, { method: 'HEAD', signal, ...options });
    const certificate = (response.socket as TLSSocket).getPeerX509Certificate();
    response.destroy();
    return certificate;
  } catch (error) {
    return error instanceof NetworkError ? error.code : 'UNKNOWN';
  }
}

const failedWith = (result: unknown, codes: RegExp): boolean =>
  typeof result === 'string' && codes.test(result);

export async function observeTls(
  url: string,
  publicRoots: readonly string[] = rootCertificates,
): Promise<HostTls> {
  const asCloud = { url, serverCa: publicRoots.join('\n') };
  const [trusted, old] = await Promise.all([
    probe(asCloud),
    probe({ url, insecure: true }, { maxVersion: 'TLSv1.2' }),
  ]);
  const seen = { host: new URL(url).host, speaksTls12: !failedWith(old, /EPROTO|ERR_SSL/) };

  const leaf =
    failedWith(trusted, /SELF_SIGNED|UNABLE_TO/) && (await probe({ ...asCloud, insecure: true }));
  if (!leaf || typeof leaf === 'string') return seen;

  let top = leaf;
  while (top.issuerCertificate) top = top.issuerCertificate;
  const thumbprint = top.fingerprint.replaceAll(':', '').toLowerCase();
  return { ...seen, privateChain: { thumbprint, sendsCa: top !== leaf } };
}
