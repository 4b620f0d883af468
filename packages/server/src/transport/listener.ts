import {
  createServer as createHttpServer,
  STATUS_CODES,
  type IncomingMessage,
  type Server as HttpServer,
  type RequestListener,
  type ServerResponse,
} from 'node:http';
import { createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import type { Limits } from '#api';
import { ApiError, overLimit } from '../errors.js';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import { answerInProgress, Connections, type Connection } from './connections.js';
import type { FastLane } from './fast-lane.js';
import { measureHandshake } from './handshake-size.js';
import { sendError } from './respond.js';
import type { TlsTerminator } from './tls.js';

export interface ListenerParts {
  /** Undefined for plain HTTP. */
  tls: TlsTerminator | undefined;
  lane: FastLane | undefined;
  handle: RequestListener;
  limits: Limits;
  telemetry: Telemetry;
}

const ignore = (): void => undefined;

/**
 * A port: timeouts, the bound on connections, and an orderly stop. A connection passes through TLS,
 * stays in the fast lane for as long as that can answer it, and then belongs to Node's HTTP server.
 */
export class Listener {
  readonly server: Server;
  draining = false;

  private readonly http: HttpServer;
  private readonly open: Connections;
  /** Those beyond the limit, which are only told so. */
  private readonly surplus = new WeakSet<Socket>();

  constructor(private readonly parts: ListenerParts) {
    const { limits, telemetry } = parts;
    const checkingInterval = Math.min(1000, limits.headerTimeout, limits.handshakeTimeout);
    this.open = new Connections(limits.maxConnections);
    this.http = createHttpServer(
      {
        headersTimeout: limits.headerTimeout,
        // For bodies that no handler reads. One that is read has a timer of its own.
        requestTimeout: limits.headerTimeout + limits.bodyTimeout + 1000,
        keepAliveTimeout: 0,
        connectionsCheckingInterval: checkingInterval,
      },
      (request, response) => this.guarded(request.socket, () => this.onRequest(request, response)),
    );
    this.http.on('clientError', (error: NodeJS.ErrnoException, socket) =>
      this.onClientError(error.code ?? '', socket),
    );
    // It has no port of its own, and enforces its timeouts only from this event on.
    this.http.emit('listening');
    setInterval(() => this.closeSilent(), checkingInterval).unref();
    setInterval(() => this.open.closeIdle(limits.idleTimeout), limits.idleTimeout / 10).unref();

    this.server = createServer({ noDelay: true }, (socket) => this.onConnection(socket));
    // A few more are let in to be told 429. Beyond those, connections are dropped unanswered.
    this.server.maxConnections =
      limits.maxConnections + Math.max(64, Math.ceil(limits.maxConnections / 10));
    this.server.on('drop', () => reportRefusal(telemetry, 'max_connections', {}));
  }

  get connections(): number {
    return this.open.all.length;
  }

  /** Stops accepting, lets requests finish, and cuts off what is left after `grace`. */
  async close(grace: number): Promise<void> {
    this.draining = true;
    const closed = new Promise((resolve) => this.server.close(resolve));
    const sweeper = setInterval(() => this.closeAnswered(), 100);
    const timer = setTimeout(() => this.open.all.forEach(({ socket }) => socket.destroy()), grace);
    await closed;
    clearInterval(sweeper);
    clearTimeout(timer);
  }

  private onConnection(raw: Socket): void {
    const connection = this.open.add(raw.on('error', ignore));
    const { tls } = this.parts;
    if (tls) tls.open(raw, (socket) => this.guarded(socket, () => this.onOpen(connection, socket)));
    else this.onOpen(connection, raw);
  }

  private onOpen(connection: Connection, socket: Socket): void {
    if (connection.stage !== 'opening') return;
    // A chain with a bad signature leaves an error in OpenSSL's queue, and Node would take it for
    // a broken connection. This call clears the queue, so that the client gets its answer.
    if (socket instanceof TLSSocket) {
      socket.getPeerCertificate();
      measureHandshake(socket);
    }
    const { lane } = this.parts;
    if (!this.open.accept(connection, socket)) this.surplus.add(socket);
    if (lane && connection.accepted) this.enterLane(connection, lane);
    else this.handToNode(connection);
  }

  private enterLane(connection: Connection, lane: FastLane): void {
    const { socket } = connection;
    const onData = (chunk: Buffer): void =>
      this.guarded(socket, () => {
        // Nothing is read after a request that asked to close.
        if (!socket.writable || (!this.draining && lane.answer(socket, chunk))) return;
        socket.off('data', onData).pause().unshift(chunk);
        this.handToNode(connection);
        socket.resume();
      });
    connection.stage = 'lane';
    socket.on('data', onData);
  }

  private handToNode(connection: Connection): void {
    const { socket } = connection;
    connection.stage = 'node';
    this.http.emit('connection', socket);
    // With a listener, Node feeds its HTTP parser from JavaScript, and so sees what the lane put
    // back. Otherwise TLS also goes on feeding a parser that has paused for a large answer, and the
    // next request fails with HPE_PAUSED.
    socket.on('data', ignore);
  }

  /** Those that do not finish their handshake, or as Node does, never start their first request. */
  private closeSilent(): void {
    const { limits, tls } = this.parts;
    const now = performance.now();
    for (const { socket, stage, since } of this.open.all) {
      if (socket.destroyed) continue;
      if (stage === 'opening' && now - since > limits.handshakeTimeout)
        tls?.refuse(socket, 'handshake_timeout');
      if (stage === 'lane' && now - since > limits.headerTimeout && socket.bytesWritten === 0)
        this.onClientError('ERR_HTTP_REQUEST_TIMEOUT', socket);
    }
  }

  /** Those between two requests. One that has had no answer yet is about to ask. */
  private closeAnswered(): void {
    this.http.closeIdleConnections();
    for (const { socket, stage } of this.open.all)
      if (stage === 'lane' && socket.bytesWritten > 0 && socket.writableLength === 0)
        socket.destroy();
  }

  /** A bug that one client can reach costs that client's connection, and not everyone's cache. */
  private guarded(socket: Socket, work: () => void): void {
    try {
      work();
    } catch (error) {
      const { log, metrics } = this.parts.telemetry;
      const stack = error instanceof Error ? error.stack : String(error);
      log.sample('internal', 'error', 'internal error', { stack });
      metrics.requests.record('other', 500);
      socket.destroy();
    }
  }

  private onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (this.draining) response.shouldKeepAlive = false;
    if (!this.surplus.has(request.socket)) {
      this.parts.handle(request, response);
      return;
    }
    response.shouldKeepAlive = false;
    sendError(
      response,
      this.refuse(overLimit(429, 'too many connections', this.parts.limits, 'maxConnections')),
    );
  }

  private onClientError(code: string, socket: Duplex): void {
    const error = explain(code, this.parts.limits);
    // Ours must not land in the middle of another answer. One that has ended is wholly ahead of it.
    const other = answerInProgress(socket);
    if (error && socket.writable && (!other?.headersSent || other.writableEnded)) {
      const body = JSON.stringify(this.refuse(error).toStatus());
      const head = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\nConnection: close`;
      socket.end(`HTTP/1.1 ${error.code} ${STATUS_CODES[error.code]}\r\n${head}\r\n\r\n${body}`);
    }
    // TLS finishes the write before ours only at the end of this round of the event loop.
    setImmediate(() => socket.destroy());
  }

  private refuse(error: ApiError): ApiError {
    const { telemetry } = this.parts;
    reportRefusal(telemetry, error.options.refusal ?? 'other', { detail: error.message });
    telemetry.metrics.requests.record('other', error.code);
    return error;
  }
}

/** The answer to an error of Node's HTTP server, if the client can still be told. */
function explain(code: string, limits: Limits): ApiError | undefined {
  const refusal = 'malformed_http';
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT')
    return overLimit(408, 'the request did not arrive in time', limits, 'headerTimeout');
  if (code === 'HPE_HEADER_OVERFLOW')
    return new ApiError(431, 'the URL and headers are too large; the limit is 16 KiB', { refusal });
  return code.startsWith('HPE_')
    ? new ApiError(400, 'the request is not valid HTTP/1.1', { refusal })
    : undefined;
}
