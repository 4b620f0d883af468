import { constants } from 'node:crypto';
import {
  STATUS_CODES,
  type IncomingMessage,
  type RequestListener,
  type ServerResponse,
} from 'node:http';
import { createServer, type Server } from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SecureContextOptions, TLSSocket } from 'node:tls';
import type { Limits } from '#api';
import type { KeyPair } from '#pki';
import { ApiError, overLimit } from '../errors.js';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import { answerInProgress, Connections } from './connections.js';
import { sendError } from './respond.js';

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

/** The public port: TLS, timeouts, the bound on connections, and an orderly stop. */
export class Listener {
  readonly server: Server;
  draining = false;

  private readonly sockets = new Set<Socket>();
  private readonly admitted: Connections;

  constructor(
    pair: KeyPair,
    private readonly limits: Limits,
    private readonly telemetry: Telemetry,
    private readonly handle: RequestListener,
  ) {
    this.admitted = new Connections(limits.maxConnections);
    this.server = createServer(
      {
        ...tlsOptions(pair),
        requestCert: true,
        rejectUnauthorized: false,
        handshakeTimeout: limits.handshakeTimeout,
        headersTimeout: limits.headerTimeout,
        // For bodies that no handler reads. One that is read has a timer of its own.
        requestTimeout: limits.headerTimeout + limits.bodyTimeout + 1000,
        keepAliveTimeout: 0,
        connectionsCheckingInterval: Math.min(1000, limits.headerTimeout),
      },
      (request, response) => this.guarded(request.socket, () => this.onRequest(request, response)),
    );
    setInterval(() => this.admitted.closeIdle(limits.idleTimeout), limits.idleTimeout / 10).unref();
    // A few more are let in to be told 429. Beyond those, connections are dropped unanswered.
    this.server.maxConnections =
      limits.maxConnections + Math.max(64, Math.ceil(limits.maxConnections / 10));
    this.server.on('drop', () => reportRefusal(telemetry, 'max_connections', {}));
    this.server.on('connection', (socket: Socket) => {
      this.sockets.add(socket);
      socket.on('close', () => this.sockets.delete(socket));
    });
    this.server.on('secureConnection', (socket) => {
      // A chain with a bad signature leaves an error in OpenSSL's queue, and Node would take it for
      // a broken connection. This call clears the queue, so that the client gets its answer.
      this.guarded(socket, () => socket.getPeerCertificate());
      // With a listener, Node feeds its HTTP parser from JavaScript. Otherwise TLS goes on feeding a
      // parser that has paused for a large answer, and the next request fails with HPE_PAUSED.
      socket.on('data', () => undefined);
      this.admitted.admit(socket);
    });
    this.server.on('clientError', (error, socket) => this.onClientError(error, socket));
  }

  get connections(): number {
    return this.sockets.size;
  }

  setCertificate(pair: KeyPair): void {
    this.server.setSecureContext(tlsOptions(pair));
  }

  /** Stops accepting, lets requests finish, and cuts off what is left after `grace`. */
  async close(grace: number): Promise<void> {
    this.draining = true;
    const closed = new Promise((resolve) => this.server.close(resolve));
    const sweeper = setInterval(() => this.server.closeIdleConnections(), 100);
    const timer = setTimeout(() => this.sockets.forEach((socket) => socket.destroy()), grace);
    await closed;
    clearInterval(sweeper);
    clearTimeout(timer);
  }

  /** A bug that one client can reach costs that client's connection, and not everyone's cache. */
  private guarded(socket: Socket, work: () => void): void {
    try {
      work();
    } catch (error) {
      const stack = error instanceof Error ? error.stack : String(error);
      this.telemetry.log.sample('internal', 'error', 'internal error', { stack });
      this.telemetry.metrics.requests.record('other', 500);
      socket.destroy();
    }
  }

  private onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (this.draining) response.shouldKeepAlive = false;
    if (this.admitted.has(request.socket as TLSSocket)) {
      this.handle(request, response);
      return;
    }
    response.shouldKeepAlive = false;
    sendError(
      response,
      this.refuse(overLimit(429, 'too many connections', this.limits, 'maxConnections')),
    );
  }

  private onClientError({ code = '' }: NodeJS.ErrnoException, socket: Duplex): void {
    let error: ApiError | undefined;
    if (code === 'ERR_TLS_HANDSHAKE_TIMEOUT')
      reportRefusal(this.telemetry, 'handshake_timeout', {});
    if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
      error = overLimit(408, 'the request did not arrive in time', this.limits, 'headerTimeout');
    } else if (code === 'HPE_HEADER_OVERFLOW') {
      error = new ApiError(431, 'the URL and headers are too large; the limit is 16 KiB', {
        refusal: 'malformed_http',
      });
    } else if (code.startsWith('HPE_')) {
      error = new ApiError(400, 'the request is not valid HTTP/1.1', { refusal: 'malformed_http' });
    }
    // Ours must not land in the middle of another answer.
    if (error && socket.writable && !answerInProgress(socket)?.headersSent) {
      const body = JSON.stringify(this.refuse(error).toStatus());
      const head = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\nConnection: close`;
      socket.write(`HTTP/1.1 ${error.code} ${STATUS_CODES[error.code]}\r\n${head}\r\n\r\n${body}`);
    }
    socket.destroy();
  }

  private refuse(error: ApiError): ApiError {
    reportRefusal(this.telemetry, error.options.refusal ?? 'other', { detail: error.message });
    this.telemetry.metrics.requests.record('other', error.code);
    return error;
  }
}
