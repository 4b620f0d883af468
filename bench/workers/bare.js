// The baseline for reads. Tickets are off, as on the real server, so each handshake is a full one.
import { executionAsyncResource } from 'node:async_hooks';
import { constants } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';

// As in the server's runtime.ts, or the baseline would slow down after it has sat idle.
process.nextTick(() => (globalThis.tick = executionAsyncResource()));

const { body, headers, port } = JSON.parse(readFileSync('answer.json', 'utf8'));
const tls = {
  cert: readFileSync('tls.crt'),
  key: readFileSync('tls.key'),
  secureOptions: constants.SSL_OP_NO_TICKET,
};
createServer(tls, (_request, response) =>
  response.writeHead(200, headers).end(body, 'latin1'),
).listen(port, '127.0.0.1');
