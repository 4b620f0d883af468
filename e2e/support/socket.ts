import { once } from 'node:events';
import { connect } from 'node:tls';
import { serverCa } from './certificates.js';
import { onCleanUp } from './processes.js';

/** A TLS connection on which a test writes HTTP by hand. */
export async function rawConnection({ port }, chain = []) {
  const identity = chain[0] && { cert: chain.map(({ pem }) => pem).join(''), key: chain[0].keyPem };
  const socket = connect({ host: '127.0.0.1', port, ca: serverCa.pem, ...identity });
  onCleanUp(() => socket.destroy());
  await once(socket, 'secureConnect');
  let text = '';
  socket.setEncoding('utf8').on('data', (chunk) => (text += chunk));
  socket.on('error', () => undefined);
  return {
    socket,
    received: () => text,
    closed: new Promise((resolve) => socket.on('close', () => resolve(text))),
  };
}

/** The head of an apply whose body the caller sends, or holds back. */
export function applyHead(member, length) {
  const headers = [
    'Host: localhost',
    'Content-Type: application/apply-patch+yaml',
    `Content-Length: ${length}`,
  ];
  return `PATCH /${member.universe.id}${member.path()}?fieldManager=raw HTTP/1.1\r\n${headers.join('\r\n')}\r\n\r\n`;
}
