// Names with several addresses. A listener that is stopped with a full queue stands in for a slow
// network: the kernel drops new connections to it, and they succeed when they are sent again.
import dns from 'node:dns';
import { once } from 'node:events';
import { connect } from 'node:net';
import { afterEach, expect, test, vi } from 'vitest';
import { dial } from '../../packages/client/src/dial.js';
import { fetchAnswer } from '../../packages/client/src/http.js';
import { serverCa } from '../support/certificates.js';
import { freePort, onCleanUp, Process } from '../support/processes.js';
import { serve } from '../support/web.js';

afterEach(() => vi.restoreAllMocks());

const resolveTo = (...addresses) =>
  vi.spyOn(dns, 'lookup').mockImplementation((_host, _options, done) =>
    done(
      null,
      addresses.map((address) => ({ address, family: 4 })),
    ),
  );

async function stalled(host, port) {
  const script = `require('net').createServer().listen({ host: '${host}', port: ${port}, backlog: 1 },
    () => { console.log('up'); process.kill(process.pid, 'SIGSTOP'); })`;
  const listener = new Process(process.execPath, ['-e', script]);
  await listener.until('it listens', () => listener.stdout);
  for (const socket of [connect(port, host), connect(port, host)]) {
    onCleanUp(() => socket.destroy());
    await once(
      socket.on('error', () => undefined),
      'connect',
    );
  }
  return listener;
}

const never = new AbortController().signal;

test('a slow address is still waited for after the next one has failed', async () => {
  const port = await freePort();
  const slow = await stalled('127.0.0.2', port);
  resolveTo('127.0.0.2', '127.0.0.3');
  const dialing = dial('name.test', port, never);
  // By the time that this one gives up, the first attempt is older than Node would let it get.
  await expect(dial('name.test', port, AbortSignal.timeout(600))).rejects.toThrow('timeout');
  slow.signal('SIGCONT');
  const socket = await dialing;
  expect(socket.remoteAddress).toBe('127.0.0.2');
  socket.destroy();
});

test('a request passes a silent address and a closed one, and names them if all fail', async () => {
  const { port } = await serve(() => ({}));
  await stalled('127.0.0.2', port);
  const connection = { url: `https://localhost:${port}`, serverCa: serverCa.pem };
  resolveTo('127.0.0.2', '127.0.0.3', '127.0.0.1');
  expect((await fetchAnswer(connection)).status).toBe(200);

  resolveTo('127.0.0.3', '127.0.0.4');
  await expect(fetchAnswer(connection)).rejects.toMatchObject({
    code: 'ECONNREFUSED',
    message: expect.stringMatching(/127.0.0.3.*127.0.0.4/),
  });
  resolveTo('127.0.0.2');
  await expect(fetchAnswer(connection, { timeout: 100 })).rejects.toThrow('was silent for 0.1s');
});
