import { constants, X509Certificate } from 'node:crypto';
import { isIPv6, type BlockList, type Socket } from 'node:net';
import { createSecureContext, DEFAULT_CIPHERS, TLSSocket, type SecureContext } from 'node:tls';
import { messageOf } from '#api';
import type { KeyPair } from '#pki';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import { readProxyHeader } from './proxy-header.js';

/** Node puts SHA-384 first, for which most processors have no instructions. */
const CHEAPEST_SUITE = 'TLS_AES_128_GCM_SHA256';
/** `http/1.1`, as it is sent. */
const ALPNProtocols = Buffer.from('\x08http/1.1');

function contextFor({ certificate, key }: KeyPair): SecureContext {
  const rank = (suite: string): number => (suite === CHEAPEST_SUITE ? 0 : 1);
  return createSecureContext({
    cert: certificate,
    key,
    // No trust store, or Node would complete a client's chain from the system's roots.
    ca: [],
    minVersion: 'TLSv1.2',
    ciphers: DEFAULT_CIPHERS.split(':')
      .sort((a, b) => rank(a) - rank(b))
      .join(':'),
    honorCipherOrder: true,
    sessionIdContext: 'discovery-server',
    // A resumed session has lost all of the chain but its leaf, and a renegotiated one could swap
    // the certificate that we have verified.
    secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
  });
}

/**
 * Takes a TCP connection through its PROXY header, if it owes one, and the TLS handshake. It
 * does without tls.Server, which builds an Error for each client with no certificate.
 */
export class TlsTerminator {
  private secureContext: SecureContext;
  /** Any certificate would do. */
  private readonly anyCertificate: X509Certificate;

  constructor(
    pair: KeyPair,
    private readonly proxies: BlockList | undefined,
    private readonly telemetry: Telemetry,
  ) {
    this.secureContext = contextFor(pair);
    this.anyCertificate = new X509Certificate(pair.certificate);
  }

  setCertificate(pair: KeyPair): void {
    this.secureContext = contextFor(pair);
  }

  /** Calls `done` with a socket whose `remoteAddress` is the client's, or closes the connection. */
  open(raw: Socket, done: (socket: Socket) => void): void {
    if (!this.isProxy(raw)) return void this.wrap(raw, done);
    readProxyHeader(raw).then(
      ({ source }) => {
        if (raw.destroyed) return;
        const socket = this.wrap(raw, done);
        if (source) Object.defineProperty(socket, 'remoteAddress', { value: source });
      },
      (error: unknown) => this.refuse(raw, 'proxy_header', messageOf(error)),
    );
  }

  refuse(raw: Socket, reason: string, detail?: string): void {
    reportRefusal(this.telemetry, reason, { address: raw.remoteAddress, detail });
    raw.destroy();
  }

  private wrap(raw: Socket, done: (socket: Socket) => void): TLSSocket {
    const socket = new TLSSocket(raw, {
      isServer: true,
      secureContext: this.secureContext,
      ALPNProtocols,
      requestCert: true,
      rejectUnauthorized: false,
    });
    let isSecure = false;
    // Without tls.Server, this event is the only report of a bad record after the handshake. It
    // also follows every 'error'. Only OpenSSL's errors have a reason, so the reset with which a
    // balancer ends its health check is not reported.
    socket.on('_tlsError', ({ reason }: { reason?: string }) => {
      if (!isSecure && reason) this.refuse(socket, 'handshake_failed', reason);
      else socket.destroy();
    });
    return socket.on('secure', () => {
      isSecure = true;
      // A chain with a bad signature leaves an error in OpenSSL's queue, and Node would take it for a
      // broken connection. This call clears the queue and reads nothing of the client's.
      this.anyCertificate.checkIssued(this.anyCertificate);
      done(socket);
    });
  }

  private isProxy(raw: Socket): boolean {
    if (!this.proxies) return false;
    const { remoteAddress = '' } = raw;
    return this.proxies.check(remoteAddress, isIPv6(remoteAddress) ? 'ipv6' : 'ipv4');
  }
}
