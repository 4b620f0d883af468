import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

const KEEP_OPEN = Symbol('is not closed to make room');
type Answer = ServerResponse & { [KEEP_OPEN]?: true };

/** The answer that is being sent on a connection. Node has no public name for it. */
export function answerInProgress(socket: Duplex): Answer | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

/**
 * Keeps a connection from being closed to make room for another, until this answer has ended. Only
 * work that has a limit of its own, with a share for each universe, may ask for that.
 */
export function keepOpen(response: Answer): void {
  response[KEEP_OPEN] = true;
}

export interface Connection {
  /** The TCP socket, and after the handshake the TLS socket on top of it. */
  socket: Socket;
  stage: 'opening' | 'lane' | 'node';
  /** How much its client had taken at the last sweep, and since when. */
  bytes: number;
  since: number;
  /** Its neighbours in the list of all. */
  older: Connection | undefined;
  newer: Connection | undefined;
}

/**
 * A port's connections, the oldest first. At the limit the oldest is closed for a new one.
 * Refusing the new one would let anyone shut members out, just by keeping connections open.
 */
export class Connections {
  size = 0;
  // Not a Set, whose discarded tables would carry closed sockets into V8's old generation.
  private oldest: Connection | undefined;
  private newest: Connection | undefined;

  /** @param onDisplaced Told of a connection that is about to be closed to make room. */
  constructor(
    private readonly max: number,
    private readonly onDisplaced: (socket: Socket) => void,
  ) {}

  *[Symbol.iterator](): Generator<Connection> {
    for (let each = this.oldest; each; each = each.newer) yield each;
  }

  add(socket: Socket): Connection {
    this.makeRoom();
    const connection: Connection = {
      socket,
      stage: 'opening',
      bytes: 0,
      since: performance.now(),
      older: undefined,
      newer: undefined,
    };
    this.append(connection);
    socket.on('close', () => this.remove(connection));
    return connection;
  }

  /**
   * Closes those whose client has taken nothing for this long. What it sends does not count, since
   * blank lines start no request and so meet no other timeout. One sweep for all costs less than
   * Node's own timeouts, which set two timers for each request.
   */
  closeIdle(timeout: number): void {
    const now = performance.now();
    for (const connection of this) {
      const { socket, stage } = connection;
      if (stage === 'opening') continue;
      const bytes = socket.bytesWritten - socket.writableLength;
      const waitsForUs = answerInProgress(socket) !== undefined && socket.writableLength === 0;
      if (bytes !== connection.bytes || waitsForUs)
        Object.assign(connection, { bytes, since: now });
      else if (now - connection.since >= timeout) socket.destroy();
    }
  }

  /** Those that are kept open go to the end of the list, so that the next search is short. */
  private makeRoom(): void {
    for (let left = this.size; left > 0 && this.size >= this.max && this.oldest; left--) {
      const { oldest } = this;
      const answer = answerInProgress(oldest.socket);
      this.remove(oldest);
      if (answer?.[KEEP_OPEN] && !answer.writableEnded) {
        this.append(oldest);
      } else if (!oldest.socket.destroyed) {
        this.onDisplaced(oldest.socket);
        oldest.socket.destroy();
      }
    }
  }

  private append(connection: Connection): void {
    connection.older = this.newest;
    if (this.newest) this.newest.newer = connection;
    else this.oldest = connection;
    this.newest = connection;
    this.size++;
  }

  private remove(connection: Connection): void {
    const { older, newer } = connection;
    if (!older && this.oldest !== connection) return;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    connection.older = connection.newer = undefined;
    this.size--;
  }
}
