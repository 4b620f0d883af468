// How `recover` gets the data that a holding replica has in memory, when the cache file is behind or absent.
// The replica listens on a loopback port while it holds, and its note in the store gives the port and a secret.
// The request has the secret's hash and the answer has the secret, so each side knows that the other can read
// the store, and a program that takes the port later cannot pass off keys of its own.
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, get, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';

const HOST = '127.0.0.1';
const SECRET_HEADER = 'x-secret';
const IDLE_TIMEOUT_MS = 10_000;

export interface Offer {
  port: number;
  secret: string;
}

const pathFor = (secret: string): string => `/${createHash('sha256').update(secret).digest('hex')}`;

export async function offerCopy(
  text: () => AsyncIterable<string>,
): Promise<Offer & { close(): void }> {
  const secret = randomUUID();
  const server = createServer((request, response) => {
    if (request.url !== pathFor(secret)) return void response.writeHead(404).end();
    response.writeHead(200, { [SECRET_HEADER]: secret });
    pipeline(text(), response).catch(() => undefined);
  });
  await once(server.listen(0, HOST).unref(), 'listening');
  const { port } = server.address() as AddressInfo;
  return { port, secret, close: () => server.close().closeAllConnections() };
}

export async function fetchCopy({ port, secret }: Offer): Promise<Buffer> {
  const request = get({ host: HOST, port, path: pathFor(secret), agent: false });
  request.setTimeout(IDLE_TIMEOUT_MS, () => request.destroy(new Error('it does not answer')));
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  // From here on a failure also ends the response, which reports it.
  request.on('error', () => undefined);
  if (response.headers[SECRET_HEADER] === secret) return buffer(response);
  request.destroy();
  throw new Error('another program has its port');
}
