// What can be told of a client's chain from its handshake, before any time is spent on reading it.
//
// Node cannot be asked how long a chain is without decoding all of it again, which costs more than
// OpenSSL's own reading did. So a chain's size is told from the bytes of its handshake.
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/** What else those bytes can hold: the other messages, and one record of a request that is still arriving. */
const SLACK = 24 * 1024;
const CHAIN_BYTES = Symbol('bytes that the chain has at least');
const IS_ANONYMOUS = Symbol('the client sent no certificate');

type Noted = TLSSocket & { _parent?: Socket; [CHAIN_BYTES]?: number; [IS_ANONYMOUS]?: boolean };

/** To be called when the handshake has ended. */
export function noteHandshake(socket: Noted): void {
  // A chain with a bad signature leaves an error in OpenSSL's queue, and Node would take it for a
  // broken connection. This call also clears the queue, so that the client gets its answer.
  const leaf = socket.getPeerCertificate() as { raw?: Buffer } | null;
  socket[IS_ANONYMOUS] = leaf?.raw === undefined;
  const raw = socket._parent;
  if (socket[IS_ANONYMOUS] || !raw || raw.bytesRead <= SLACK) return;
  // By then TLS has decrypted the requests that came with it, which are no part of it.
  setImmediate(() => (socket[CHAIN_BYTES] = raw.bytesRead - socket.bytesRead - SLACK));
}

export function isAnonymous(socket: Noted): boolean {
  return socket[IS_ANONYMOUS] === true;
}

export function leastChainBytes(socket: Noted): number {
  return socket[CHAIN_BYTES] ?? 0;
}
