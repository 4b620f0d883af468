import { once } from 'node:events';
import { createServer } from 'node:https';
import { newServerCert } from './certificates.js';
import { onCleanUp } from './processes.js';

/** An HTTPS server of the test's own. `answer` gives a JSON value, or answers by itself. */
export async function serve(answer, { chain = [newServerCert()], ...tls } = {}) {
  const server = createServer(
    { cert: chain.map(({ pem }) => pem).join(''), key: chain[0].keyPem, ...tls },
    (request, response) => {
      const value = answer(request, response);
      if (value !== undefined)
        response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(value));
    },
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  const { port } = server.address();
  return { port, url: `https://127.0.0.1:${port}` };
}
