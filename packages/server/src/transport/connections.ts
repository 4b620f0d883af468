import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** The answer that is being sent on a connection. Node has no public name for it. */
export function answerInProgress(socket: Duplex): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

export interface Connection {
  /** The TCP socket, and after the handshake the TLS socket on top of it. */
  socket: Socket;
  stage: 'opening' | 'lane' | 'node';
  accepted: boolean;
  /** How much its client had taken at the last sweep, and since when. */
  bytes: number;
  since: number;
  /** In the list of all. */
  index: number;
}

/** A port's connections, of which a limited number are let in. */
export class Connections {
  // Not a Set, whose discarded tables would carry closed sockets into V8's old generation.
  private readonly list: Connection[] = [];
  private accepted = 0;

  constructor(private readonly max: number) {}

  get all(): readonly Connection[] {
    return this.list;
  }

  add(socket: Socket): Connection {
    const connection: Connection = {
      socket,
      stage: 'opening',
      accepted: false,
      bytes: 0,
      since: performance.now(),
      index: this.list.length,
    };
    this.list.push(connection);
    socket.on('close', () => this.remove(connection));
    return connection;
  }

  /** For one that is ready for requests on this socket. False if there is no room for it. */
  accept(connection: Connection, socket: Socket): boolean {
    connection.socket = socket;
    connection.since = performance.now();
    // It may have closed already, and would then never give its place back.
    connection.accepted = this.accepted < this.max && this.list[connection.index] === connection;
    if (connection.accepted) this.accepted++;
    return connection.accepted;
  }

  /**
   * Closes those whose client has taken nothing for this long. What it sends does not count, since
   * blank lines start no request and so meet no other timeout. One sweep for all costs less than
   * Node's own timeouts, which set two timers for each request.
   */
  closeIdle(timeout: number): void {
    const now = performance.now();
    for (const connection of this.list) {
      const { socket, accepted } = connection;
      if (!accepted) continue;
      const bytes = socket.bytesWritten - socket.writableLength;
      const waitsForUs = answerInProgress(socket) !== undefined && socket.writableLength === 0;
      if (bytes !== connection.bytes || waitsForUs)
        Object.assign(connection, { bytes, since: now });
      else if (now - connection.since >= timeout) socket.destroy();
    }
  }

  private remove(connection: Connection): void {
    if (connection.accepted) this.accepted--;
    const last = this.list.pop();
    if (last && last !== connection) this.list[(last.index = connection.index)] = last;
  }
}
