import type { RequestListener } from 'node:http';
import type { Socket } from 'node:net';

const MAX_PIPELINED = 32;

/**
 * Node starts every pipelined request at once, however many there are, and never closes an answer
 * that is still waiting for its turn. This starts each when the one before it has been answered.
 */
export function oneAtATime(handle: RequestListener): RequestListener {
  const waiting = new WeakMap<Socket, number>();
  return (request, response) => {
    if (response.socket) {
      handle(request, response);
      return;
    }
    const { socket } = request;
    const count = (waiting.get(socket) ?? 0) + 1;
    waiting.set(socket, count);
    if (count > MAX_PIPELINED) socket.destroy();
    response.once('socket', () => {
      waiting.set(socket, (waiting.get(socket) ?? 1) - 1);
      process.nextTick(() => socket.destroyed || handle(request, response));
    });
  };
}
