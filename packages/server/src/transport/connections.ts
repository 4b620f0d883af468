import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** The answer that is being sent on a connection. Node has no public name for it. */
export function answerInProgress(socket: Duplex): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

/** The connections that have been let in, up to a limit. */
export class Connections {
  private readonly activity = new Map<Socket, { bytes: number; at: number }>();

  constructor(private readonly max: number) {}

  admit(socket: Socket): void {
    if (this.activity.size >= this.max) return;
    this.activity.set(socket, { bytes: 0, at: performance.now() });
    socket.on('close', () => this.activity.delete(socket));
  }

  has(socket: Socket): boolean {
    return this.activity.has(socket);
  }

  /**
   * Closes those whose client has taken nothing for this long. What it sends does not count, since
   * blank lines start no request and so meet no other timeout. One sweep for all costs less than
   * Node's own timeouts, which set two timers for each request.
   */
  closeIdle(timeout: number): void {
    const now = performance.now();
    for (const [socket, last] of this.activity) {
      const bytes = socket.bytesWritten - socket.writableLength;
      const waitsForUs = answerInProgress(socket) !== undefined && socket.writableLength === 0;
      if (bytes !== last.bytes || waitsForUs) Object.assign(last, { bytes, at: now });
      else if (now - last.at >= timeout) socket.destroy();
    }
  }
}
