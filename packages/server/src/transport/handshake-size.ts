// Node cannot be asked how long a client's chain is without decoding all of it again, which costs
// more than OpenSSL's own reading did. So a chain's size is told from the bytes of its handshake.
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/** What else those bytes can hold: the other messages, and one record of a request that is still arriving. */
const SLACK = 24 * 1024;
const CHAIN_BYTES = Symbol('bytes that the chain has at least');

type Measured = TLSSocket & { _parent?: Socket; [CHAIN_BYTES]?: number };

/** To be called when the handshake has ended. */
export function measureHandshake(socket: Measured): void {
  const raw = socket._parent;
  if (!raw || raw.bytesRead <= SLACK) return;
  // By then TLS has decrypted the requests that came with it, which are no part of it.
  setImmediate(() => (socket[CHAIN_BYTES] = raw.bytesRead - socket.bytesRead - SLACK));
}

export function leastChainBytes(socket: Measured): number {
  return socket[CHAIN_BYTES] ?? 0;
}
