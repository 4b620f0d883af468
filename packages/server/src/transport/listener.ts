// This folder takes a client from its TCP connection to a parsed request, on both ports, and knows
// nothing of routes. Its invariant is that all that waits is bounded here, ahead of routing: a port
// has a limited number of connections, each has one request in progress, and a closed connection
// leaves nothing behind.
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
import { describeLimit, type Limits } from '#api';
import type { ApiError } from '../errors.js';
import type { Readers } from '../fairness/readers.js';
import { reportRefusal, type Telemetry } from '../telemetry/telemetry.js';
import { answerInProgress, Connections, type Connection } from './connections.js';
import type { FastLane } from './fast-lane.js';
import { noteHandshake } from './handshake.js';
import { Pipeline, type Pipelined } from './pipelining.js';
import {
  explainClientError,
  headProblem,
  toOriginForm,
  unknownExpectation,
} from './request-head.js';
import { sendError } from './respond.js';
import type { TlsTerminator } from './tls.js';

export interface ListenerParts {
  /** Undefined for plain HTTP. */
  tls: TlsTerminator | undefined;
  lane: FastLane | undefined;
  handle: RequestListener;
  readers: Readers;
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
  private readonly pipelines = new WeakMap<Duplex, Pipeline>();
  private readonly pipelined: Pipelined = { waiting: 0 };

  constructor(private readonly parts: ListenerParts) {
    const { limits, telemetry } = parts;
    const checkingInterval = Math.min(1000, limits.headerTimeout, limits.handshakeTimeout);
    const detail = `the oldest connection was closed; ${describeLimit(limits, 'maxConnections')}`;
    this.open = new Connections(limits.maxConnections, ({ remoteAddress: address }) =>
      reportRefusal(telemetry, 'max_connections', { address, detail }),
    );
    this.http = createHttpServer({
      headersTimeout: limits.headerTimeout,
      // For bodies that no handler reads. One that is read has a timer of its own.
      requestTimeout: limits.headerTimeout + limits.bodyTimeout + 1000,
      keepAliveTimeout: 0,
      connectionsCheckingInterval: checkingInterval,
      // Node would answer by itself, without a Status and past the bound on pipelining.
      requireHostHeader: false,
    });
    // A client that has closed its sending side still gets the answers that it has asked for.
    Object.assign(this.http, { httpAllowHalfOpen: true });
    this.http
      .on('request', (request, response) => this.enqueue(request, response, headProblem(request)))
      .on('checkExpectation', (request, response) =>
        this.enqueue(request, response, unknownExpectation()),
      )
      .on('clientError', (error: NodeJS.ErrnoException, socket) =>
        this.onClientError(error.code ?? '', socket),
      );
    // It has no port of its own, and enforces its timeouts only from this event on.
    this.http.emit('listening');
    setInterval(() => this.closeSilent(), checkingInterval).unref();
    setInterval(() => this.open.closeIdle(limits.idleTimeout), limits.idleTimeout / 10).unref();

    this.server = createServer({ noDelay: true }, (socket) => this.onConnection(socket));
  }

  get connections(): number {
    return this.open.size;
  }

  /** Pipelined requests that count against the port's bound. */
  get waiting(): number {
    return this.pipelined.waiting;
  }

  /** Stops accepting, lets requests finish, and cuts off what is left after `grace`. */
  async close(grace: number): Promise<void> {
    this.draining = true;
    const closed = new Promise((resolve) => this.server.close(resolve));
    const sweeper = setInterval(() => this.closeAnswered(), 100);
    const timer = setTimeout(() => [...this.open].forEach(({ socket }) => socket.destroy()), grace);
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
    if (socket instanceof TLSSocket) noteHandshake(socket);
    connection.socket = socket;
    connection.since = performance.now();
    const { lane } = this.parts;
    if (lane) this.enterLane(connection, lane);
    else this.handToNode(connection);
  }

  private enterLane(connection: Connection, lane: FastLane): void {
    const { socket } = connection;
    const { readers } = this.parts;
    // A first request may be a member's, and is paced already: Node accepts one connection in a round.
    let mayAnswer = true;
    const resume = (): void => {
      mayAnswer = true;
      socket.resume();
    };
    const onData = (chunk: Buffer): void =>
      this.guarded(socket, () => {
        // Nothing is read after a request that asked to close.
        if (!socket.writable) return;
        if (!mayAnswer && !readers.tryTake()) {
          socket.pause().unshift(chunk);
          return readers.wait(resume, socket);
        }
        mayAnswer = false;
        if (!this.draining && lane.answer(socket, chunk)) return readers.note();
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
    socket.allowHalfOpen = true;
    this.http.emit('connection', socket);
    this.pipelines.set(socket, new Pipeline(socket, this.pipelined));
  }

  /** Those that do not finish their handshake, or as Node does, never start their first request. */
  private closeSilent(): void {
    const { limits, tls } = this.parts;
    const now = performance.now();
    for (const { socket, stage, since } of this.open) {
      if (socket.destroyed) continue;
      if (stage === 'opening' && now - since > limits.handshakeTimeout)
        tls?.refuse(socket, 'handshake_timeout');
      if (stage === 'lane' && now - since > limits.headerTimeout && socket.bytesWritten === 0)
        this.onClientError('ERR_HTTP_REQUEST_TIMEOUT', socket);
    }
  }

  /** Those between two requests. One that has had no answer yet, or has been paused, is about to ask. */
  private closeAnswered(): void {
    this.http.closeIdleConnections();
    for (const { socket, stage } of this.open) {
      const isAnswered = socket.bytesWritten > 0 && socket.writableLength === 0;
      if (stage === 'lane' && isAnswered && socket.readableLength === 0) socket.destroy();
    }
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

  /** Every request that Node parses, on any route, passes through here. */
  private enqueue(request: IncomingMessage, response: ServerResponse, problem?: ApiError): void {
    const { socket } = request;
    const start = (): void => {
      if (this.draining || problem) response.shouldKeepAlive = false;
      if (problem) return sendError(response, this.refuse(problem));
      toOriginForm(request);
      this.parts.handle(request, response);
    };
    if (socket.destroyed) return;
    if (this.pipelines.get(socket)?.add(response, () => this.guarded(socket, start))) return;
    reportRefusal(this.parts.telemetry, 'pipelining', { address: socket.remoteAddress });
    socket.destroy();
  }

  private onClientError(code: string, socket: Duplex): void {
    const error = explainClientError(code, this.parts.limits);
    const close = (): void => {
      // Ours must not land in the middle of another answer. One that has ended is wholly ahead of it.
      const other = answerInProgress(socket);
      if (error && socket.writable && (!other?.headersSent || other.writableEnded)) {
        const body = JSON.stringify(this.refuse(error).toStatus());
        const head = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\nConnection: close`;
        socket.end(`HTTP/1.1 ${error.code} ${STATUS_CODES[error.code]}\r\n${head}\r\n\r\n${body}`);
      }
      // TLS finishes the write before ours only at the end of this round of the event loop.
      setImmediate(() => socket.destroy());
    };
    const pipeline = error && this.pipelines.get(socket);
    if (pipeline) pipeline.stop(close);
    else close();
  }

  private refuse(error: ApiError): ApiError {
    const { telemetry } = this.parts;
    reportRefusal(telemetry, error.options.refusal ?? 'other', { detail: error.message });
    telemetry.metrics.requests.record('other', error.code);
    return error;
  }
}
