import type { ServerResponse } from 'node:http';

const MAX_PIPELINED = 32;
const WAITING = Symbol('pipelined requests');

/**
 * Node starts every pipelined request at once, however many there are, and never closes an answer
 * that is still waiting for its turn. This starts the work when the request before has been answered.
 */
export function inOrder(response: ServerResponse, work: () => void): void {
  if (response.socket) {
    work();
    return;
  }
  const socket: typeof response.req.socket & { [WAITING]?: number } = response.req.socket;
  socket[WAITING] = (socket[WAITING] ?? 0) + 1;
  if (socket[WAITING] > MAX_PIPELINED) socket.destroy();
  response.once('socket', () => {
    socket[WAITING] = (socket[WAITING] ?? 1) - 1;
    process.nextTick(() => socket.destroyed || work());
  });
}
