import { constants } from 'node:crypto';
import { isIPv6, type BlockList, type Socket } from 'node:net';
import { createServer, type SecureContextOptions, type Server, type TLSSocket } from 'node:tls';
import { messageOf } from '#api';
import type { KeyPair } from '#pki';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import { readProxyHeader } from './proxy-header.js';

function tlsOptions({ certificate, key }: KeyPair): SecureContextOptions {
  return {
    cert: certificate,
    key,
    // No trust store, or Node would complete a client's chain from the system's roots.
    ca: [],
    minVersion: 'TLSv1.2',
    // A resumed session has lost all of the chain but its leaf, and a renegotiated one could swap
    // the certificate that we have verified.
    secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
  };
}

/** The TCP connection under a TLS one. Node has no public name for it. */
const parentOf = (socket: TLSSocket): Socket => (socket as unknown as { _parent: Socket })._parent;

interface Opening {
  deadline: NodeJS.Timeout;
  source?: string;
  done: (socket: Socket) => void;
}

/** Takes a TCP connection through its PROXY header, if it owes one, and the TLS handshake. */
export class TlsGate {
  private readonly server: Server;
  private readonly openings = new WeakMap<Socket, Opening>();

  constructor(
    pair: KeyPair,
    private readonly proxies: BlockList | undefined,
    private readonly timeout: number,
    private readonly telemetry: Telemetry,
  ) {
    this.server = createServer({
      ...tlsOptions(pair),
      ALPNProtocols: ['http/1.1'],
      requestCert: true,
      rejectUnauthorized: false,
      // Off, for ours also covers the PROXY header. Zero would mean Node's default.
      handshakeTimeout: -1,
    });
    this.server.on('secureConnection', (socket) => this.onSecure(socket));
    this.server.on('tlsClientError', (_error, socket) => socket.destroy());
  }

  setCertificate(pair: KeyPair): void {
    this.server.setSecureContext(tlsOptions(pair));
  }

  /** Calls `done` with a socket whose `remoteAddress` is the client's, or closes the connection. */
  open(raw: Socket, done: (socket: Socket) => void): void {
    const deadline = setTimeout(() => this.refuse(raw, 'handshake_timeout'), this.timeout);
    const opening: Opening = { deadline, done };
    this.openings.set(raw, opening);
    raw.on('close', () => clearTimeout(deadline));
    if (!this.isProxy(raw)) {
      this.server.emit('connection', raw);
      return;
    }
    readProxyHeader(raw).then(
      ({ source }) => {
        opening.source = source;
        if (!raw.destroyed) this.server.emit('connection', raw);
      },
      (error: unknown) => this.refuse(raw, 'proxy_header', messageOf(error)),
    );
  }

  private isProxy(raw: Socket): boolean {
    if (!this.proxies) return false;
    const { remoteAddress = '' } = raw;
    return this.proxies.check(remoteAddress, isIPv6(remoteAddress) ? 'ipv6' : 'ipv4');
  }

  private onSecure(socket: TLSSocket): void {
    const opening = this.openings.get(parentOf(socket));
    if (!opening) return void socket.destroy();
    clearTimeout(opening.deadline);
    if (opening.source) Object.defineProperty(socket, 'remoteAddress', { value: opening.source });
    opening.done(socket);
  }

  private refuse(raw: Socket, reason: string, detail?: string): void {
    reportRefusal(this.telemetry, reason, { address: raw.remoteAddress, detail });
    raw.destroy();
  }
}
