// isAnonymous leans on Node's internals, so it is tried on real handshakes.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { isAnonymous } from '../../packages/server/src/transport/handshake.js';
import { TlsTerminator } from '../../packages/server/src/transport/tls.js';
import { newCa, newLeaf, newServerCert, serverCa } from '../support/certificates.js';

const ca = newCa();
const intermediate = newCa({ cn: 'intermediate', issuer: ca });
const leaf = newLeaf(intermediate);

test.each([
  ['no certificate', []],
  ['a whole chain', [leaf, intermediate, ca]],
  ['a chain without its root', [leaf, intermediate]],
  ['a leaf alone', [leaf]],
  ['a CA alone', [ca]],
  ["a leaf of the server's own CA", [newLeaf(serverCa)]],
  ['a bad signature', [leaf, newCa({ cn: 'intermediate' })]],
])('a client with %s is anonymous only if it sent nothing', async (_name, chain) => {
  const { pem, keyPem } = newServerCert();
  const tls = new TlsTerminator({ certificate: pem + serverCa.pem, key: keyPem });
  const server = createServer((raw) =>
    tls.open(raw, (socket) => socket.once('data', () => socket.end(String(isAnonymous(socket))))),
  ).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const client = connect({
    host: '127.0.0.1',
    port: server.address().port,
    ca: serverCa.pem,
    cert: chain.map((each) => each.pem).join('') || undefined,
    key: chain[0]?.keyPem,
  });
  client.write('?');
  expect((await client.toArray()).join('')).toBe(String(chain.length === 0));
});
