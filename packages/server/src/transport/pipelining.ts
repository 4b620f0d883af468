// Node parses and starts every pipelined request at once, however many there are. Here each
// connection has one request in progress, and a bounded number that wait for it. So whatever a
// request goes on to wait for, on any route, no more wait there than there are connections.
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

const MAX_WAITING_ON_CONNECTION = 32;
/** Each can hold 16 KiB of headers. A connection's first does not count, as it may be no pipelining. */
const MAX_WAITING_ON_PORT = 1024;
/** Node cannot be stopped within the bytes that it is given, and a read can hold 3,000 requests. */
const PARSED_AT_ONCE = 2048;

/** The count that a port's pipelines share. */
export interface Pipelined {
  waiting: number;
}

/** The requests of one connection that belongs to Node's HTTP server. */
export class Pipeline {
  /** The one in progress, and those that wait. */
  private readonly answers: ServerResponse[] = [];
  private counted = 0;
  private isStopped = false;

  /** To be made right after the server has been given the socket. */
  constructor(
    private readonly socket: Socket,
    private readonly port: Pipelined,
  ) {
    const parse = socket.listeners('data').at(-1) as (chunk: Buffer) => void;
    // With a listener of ours, Node feeds its HTTP parser from JavaScript, and so sees what the fast
    // lane put back. Otherwise TLS also goes on feeding a parser that has paused for a large answer,
    // and the next request fails with HPE_PAUSED.
    socket.on('data', (chunk: Buffer) => {
      if (this.isStopped || socket.destroyed) return;
      if (chunk.length <= PARSED_AT_ONCE) return parse(chunk);
      parse(chunk.subarray(0, PARSED_AT_ONCE));
      socket.unshift(chunk.subarray(PARSED_AT_ONCE));
    });
    socket.off('data', parse);
    socket.on('close', () => {
      this.answers.length = 0;
      this.count();
    });
  }

  /** Starts the work when the requests before have been answered. False if too many wait. */
  add(response: ServerResponse, work: () => void): boolean {
    const { socket, answers, port } = this;
    const isFull = answers.length > 1 && port.waiting >= MAX_WAITING_ON_PORT;
    if (isFull || answers.length > MAX_WAITING_ON_CONNECTION) return false;
    answers.push(response);
    this.count();
    response.on('finish', () => {
      answers.shift();
      this.count();
    });
    if (response.socket) work();
    else response.once('socket', () => process.nextTick(() => socket.destroyed || work()));
    return true;
  }

  /**
   * Parses no more, and calls `then` when every request that arrived whole has been answered. Such a
   * request may be a write that is being stored, whose answer no error about later bytes may replace.
   */
  stop(then: () => void): void {
    if (this.isStopped) return;
    this.isStopped = true;
    const last = this.answers.findLast(({ req }) => req.complete);
    if (last) last.on('finish', then);
    else then();
  }

  private count(): void {
    const counted = Math.max(0, this.answers.length - 2);
    this.port.waiting += counted - this.counted;
    this.counted = counted;
  }
}
