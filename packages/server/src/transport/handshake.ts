// What can be told of a client's chain from its handshake, before any time is spent on reading it.
//
// Node cannot be asked how long a chain is without decoding all of it again, which costs more than
// OpenSSL's own reading did. So a chain's size is told from the bytes of its handshake.
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/** What else those bytes can hold: the other messages, and one record of a request that is still arriving. */
const SLACK = 24 * 1024;
const CHAIN_BYTES = Symbol('bytes that the chain has at least');

type Noted = TLSSocket & {
  _parent?: Socket;
  ssl?: { verifyError(): NodeJS.ErrnoException | null } | null;
  [CHAIN_BYTES]?: number;
};

/** To be called when the handshake has ended. */
export function noteHandshake(socket: Noted): void {
  const raw = socket._parent;
  if (!raw || raw.bytesRead <= SLACK) return;
  // By then TLS has decrypted the requests that came with it, which are no part of it.
  setImmediate(() => (socket[CHAIN_BYTES] = raw.bytesRead - socket.bytesRead - SLACK));
}

/**
 * Node reports a missing certificate by this code. OpenSSL gives it to a chain only when that reaches
 * into the trust store, and ours is empty.
 */
export function isAnonymous(socket: Noted): boolean {
  return socket.ssl?.verifyError()?.code === 'UNABLE_TO_GET_ISSUER_CERT';
}

export function leastChainBytes(socket: Noted): number {
  return socket[CHAIN_BYTES] ?? 0;
}
