// The baselines for reads. Tickets are off, as on the real server, so each handshake is a full one.
import { constants } from 'node:crypto';
import { readFileSync } from 'node:fs';
import * as https from 'node:https';
import * as tls from 'node:tls';

const { module, body, headers, port } = JSON.parse(readFileSync('answer.json', 'utf8'));
const options = {
  cert: readFileSync('tls.crt'),
  key: readFileSync('tls.key'),
  secureOptions: constants.SSL_OP_NO_TICKET,
};
const answer = Buffer.from(
  `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\nConnection: close\r\n\r\n${body}`,
);
const server =
  module === 'https'
    ? https.createServer(options, (_request, response) =>
        response.writeHead(200, headers).end(body, 'latin1'),
      )
    : tls.createServer({ ...options, ciphers: 'TLS_AES_128_GCM_SHA256', noDelay: true }, (socket) =>
        socket.on('error', () => undefined).once('data', () => socket.end(answer)),
      );
server.listen(port, '127.0.0.1');
