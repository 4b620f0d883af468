// Odd but real HTTP: each answer tells the truth, comes in its order, and is a Status if it refuses.
import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, expect, test } from 'vitest';
import { request } from '../support/http.js';
import { Replica } from '../support/replica.js';
import { applyHead, rawConnection } from '../support/socket.js';
import { API, signingKey, Universe } from '../support/universe.js';

const member = new Universe().member();
const { id } = member.universe;
const JWKS = `/${id}/openid/v1/jwks`;
const LIST = `/${id}${API}/discoveryendpoints`;
const get = (path, ...headers) => [`GET ${path} HTTP/1.1`, ...headers, '', ''].join('\r\n');
const statuses = (text) => [...text.matchAll(/HTTP\/1\.1 (\d{3}) /g)].map(([, code]) => +code);
const applyOf = (writer) => {
  const body = JSON.stringify(writer.manifest());
  return applyHead(writer, body.length) + body;
};

let replica;
beforeAll(async () => {
  replica = await Replica.start();
  await member.apply(replica, { oidc: { keys: [signingKey().jwk] } });
});

/** All that comes back until the server closes the connection. */
async function exchange(client, text, how = 'write') {
  const { socket, closed } = await rawConnection(replica, client?.chain);
  socket[how](text);
  return closed;
}

test('a write that stray bytes follow gets its own answer before their refusal', async () => {
  const writer = new Universe().member();
  expect(statuses(await exchange(writer, `${applyOf(writer)}}}`))).toEqual([201, 400]);
  expect((await writer.get(replica)).status).toBe(200);
  const last = get(LIST, 'Host: a', 'Connection: close');
  expect(statuses(await exchange(member, `${last}more`))).toEqual([200]);
});

test('a write whose own body is broken gets 400 and is not stored', async () => {
  const writer = new Universe().member();
  const body = JSON.stringify(writer.manifest());
  const head = applyHead(writer, 0).replace('Content-Length: 0', 'Transfer-Encoding: chunked');
  const broken = `${head}${body.length.toString(16)}\r\n${body}\r\nzz\r\n`;
  const version = get(`/${writer.universe.id}/version`, 'Host: a');
  expect(statuses(await exchange(writer, broken))).toEqual([400]);
  expect(statuses(await exchange(writer, version + broken))).toEqual([200, 400]);
  expect((await writer.get(replica)).status).toBe(404);
});

test('a client that closes its sending side still gets its answers', async () => {
  const writer = new Universe().member();
  expect(statuses(await exchange(writer, applyOf(writer), 'end'))).toEqual([201]);
  expect(await exchange(member, get(LIST, 'Host: a'), 'end')).toContain('"name":"node"');
  expect(statuses(await exchange(undefined, get(JWKS, 'Host: a'), 'end'))).toEqual([200]);
  // A watch would otherwise outlive every client that closes in the ordinary way.
  const watch = await exchange(member, get(`${LIST}?watch=1`, 'Host: a'), 'end');
  expect(watch).toMatch(/"ADDED".*\r\n0\r\n\r\n$/s);
  await expect.poll(() => replica.metric('discovery_watchers')).toBe(0);
});

test('a target in absolute form is served, and names the host', async () => {
  const ask = (path) =>
    exchange(member, get(`https://named.example${path}`, 'Host: other', 'Connection: close'));
  expect(await ask(`/${id}/.well-known/openid-configuration`)).toContain(
    `"issuer":"https://named.example/${id}/"`,
  );
  expect(statuses(await ask(LIST))).toEqual([200]);
});

test.each([
  [400, 'exactly one Host', []],
  [400, 'exactly one Host', ['Host: a', 'host: b']],
  [417, '100-continue', ['Host: a', 'Expect: more']],
])('%d, "%s", is a Status and ends the connection: %j', async (code, message, headers) => {
  const [head, body] = (await exchange(undefined, get(JWKS, ...headers))).split('\r\n\r\n');
  expect(statuses(head)).toEqual([code]);
  expect(JSON.parse(body)).toMatchObject({
    kind: 'Status',
    code,
    message: expect.stringContaining(message),
  });
});

test('an escaped dot is a dot, and a weight of zero refuses the page', async () => {
  expect((await request(replica, `/${id}/%2Ewell-known/openid-configuration`)).status).toBe(200);
  const page = async (accept) =>
    (await request(replica, `/${id}/`, { headers: { accept } })).status;
  expect([await page('text/html;q=0.9'), await page('text/html; q=0, */*')]).toEqual([200, 401]);
});

test('too many pipelined requests end the connection on every route', async () => {
  const requests = [
    get(JWKS, 'Host: a'),
    get(`/${id}/`, 'Host: a', 'Accept: text/html'),
    get(LIST, 'Host: a'),
  ];
  for (const text of requests) {
    const last = get(JWKS, 'Host: a', 'Connection: close');
    expect(statuses(await exchange(member, text.repeat(32) + last))).toEqual(Array(33).fill(200));
    expect(statuses(await exchange(member, text.repeat(500))).length).toBeLessThan(500);
  }
  expect(await replica.metric('discovery_refusals_total', 'pipelining')).toBe(3);
});

test("a failed handshake is counted and logged, and a balancer's health check is not", async () => {
  const open = async () => {
    const socket = connect(replica.port, '127.0.0.1').on('error', () => undefined);
    await once(socket.resume(), 'connect');
    return socket;
  };
  (await open()).end();
  (await open()).resetAndDestroy();
  for (const text of ['PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n', get(JWKS, 'Host: a')]) {
    const socket = await open();
    socket.write(text);
    await new Promise((resolve) => socket.on('close', resolve));
  }
  const logged = () =>
    replica.logs('refused').filter(({ reason }) => reason === 'handshake_failed');
  await expect.poll(logged).toMatchObject([
    { address: '127.0.0.1', detail: 'wrong version number' },
    { address: '127.0.0.1', detail: 'http request' },
  ]);
  expect(await replica.metric('discovery_refusals_total', 'handshake_failed')).toBe(2);
});
