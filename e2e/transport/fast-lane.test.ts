// A replica with the fast lane must not be told apart from one without.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { Replica } from '../support/replica.js';
import { search, SEARCH_TIMEOUT } from '../support/search.js';
import { applyHead, rawConnection } from '../support/socket.js';
import { signingKey, Universe } from '../support/universe.js';

const [member, decoy] = [new Universe().member(), new Universe().member()];
const JWKS = `/${member.universe.id}/openid/v1/jwks`;
const CONFIGURATION = `/${member.universe.id}/.well-known/openid-configuration`;
const get = (path, ...headers) =>
  `GET ${path} HTTP/1.1\r\n${['Host: localhost', ...headers].join('\r\n')}\r\n\r\n`;
/** Sent only as a body. If its key is ever served, a body was taken for a request. */
const SMUGGLED = get(`/${decoy.universe.id}/openid/v1/jwks`);
const LAST = get(JWKS, 'Connection: close');

/** The decoy has a name too, close to the member's. No generated request is for it. */
const NAMES = [
  `--issuer=https://name.example=${member.universe.id}`,
  `--issuer=https://localhost/named/=${member.universe.id}`,
  `--issuer=https://name.example/decoy=${decoy.universe.id}`,
  `--issuer=https://other.example=${decoy.universe.id}`,
];
const NAMED_PATHS = [
  '/keys',
  '/keys.json',
  '/.well-known/jwks.json',
  '/openid/v1/jwks',
  '/.well-known/openid-configuration',
  '/',
  '//%6beys/',
  '/keys?a',
];
const NAMED_HOSTS = [
  'name.example',
  'NAME.example.:443',
  'localhost',
  'name.example/decoy',
  'other.example.x',
  'other.example:x',
];

let etcd, lane, node, etag;
const taken = (server) => server.metric('discovery_fast_lane_requests_total');

beforeAll(async () => {
  etcd = await Etcd.start();
  [lane, node] = await Promise.all([
    Replica.start([etcd.flag, ...NAMES]),
    Replica.start([etcd.flag, ...NAMES, '--fast-lane=off']),
  ]);
  await member.apply(lane, { oidc: { keys: [{ ...signingKey().jwk, kid: 'clé' }] } });
  await decoy.apply(lane, { oidc: { keys: [{ ...signingKey().jwk, kid: 'smuggled' }] } });
  await member.get(node);
  etag = (await member.universe.jwks(node)).headers.etag;
});

const HARMLESS = [
  'User-Agent: Go-http-client/1.1',
  'accept: */*',
  'Accept: text/html',
  'Accept-Encoding: gzip',
  'X-Forwarded-For: 192.0.2.1',
  'Connection: keep-alive',
  'x-empty: ',
];
const ODD = [
  'Host: second.example',
  'X-Forwarded-Host: other.example',
  'Connection: close',
  'connection: CLOSE',
  'Connection: close, x',
  'Proxy-Connection: close',
  'Content-Length: 0',
  'Expect: 100-continue',
  'Expect: more',
  'Upgrade: h2c',
  'If-None-Match: *',
  'Accept : x',
  'Accept: a\r\n b',
  'Accept: a\nHost: b',
  'Accept: \0',
  'Accept: é',
  'x-: x',
  `x-long: ${'x'.repeat(5000)}`,
];

function plainRead({ below, pick, chance }, odd = []) {
  const named = chance(0.3);
  const path = named
    ? pick(['', '', '/named', '/decoy/..']) + pick(NAMED_PATHS)
    : chance(0.85)
      ? pick([JWKS, CONFIGURATION])
      : pick([`/${JWKS}/`, `${JWKS}?a`, `${JWKS}x`, JWKS.toUpperCase(), `https://x${JWKS}`]);
  const headers = [...Array.from({ length: below(3) }, () => pick(HARMLESS)), ...odd];
  const host = named
    ? pick(NAMED_HOSTS)
    : chance(0.85)
      ? 'localhost'
      : pick(['a:1', 'a/b', 'a ', ' a', '']);
  headers.splice(below(headers.length + 1), 0, `${pick(['Host', 'host', 'HOST'])}: ${host}`);
  return `GET ${path} HTTP/1.1\r\n${headers.join('\r\n')}\r\n\r\n`;
}

/** Keeps the blank line at the end, so that the request is either whole or refused. */
function mutate({ below, pick }, text) {
  const at = pick([below(5), text.indexOf(' HTTP/') + below(11), below(text.length - 4)]);
  const put = pick(['', ' ', '\t', '\r', '\n', ':', '0', 'a', '\0', '\x7f', '\xff', '%']);
  return text.slice(0, at) + put + text.slice(at + below(2));
}

/** One request, in the pieces that it is likeliest to be misread in. */
function generate(choices) {
  const { pick, chance } = choices;
  if (chance(0.5)) return [plainRead(choices)];
  const length = `Content-Length: ${SMUGGLED.length}`;
  const chunked = [`${SMUGGLED.length.toString(16)}\r\n`, SMUGGLED, '\r\n0\r\n\r\n'];
  return pick([
    () => [plainRead(choices, [pick(ODD)])],
    () => [plainRead(choices, [pick([...ODD, `If-None-Match: ${etag}`])])],
    () => [mutate(choices, plainRead(choices))],
    () => [mutate(choices, plainRead(choices))],
    () => [plainRead(choices).replace('GET', pick(['HEAD', 'OPTIONS', 'POST', '\r\nGET']))],
    () => [
      plainRead(choices).replace(
        ...pick([
          ['/1.1\r', '/1.0\r'],
          [/host/i, 'x-host'],
        ]),
      ),
    ],
    () => [plainRead(choices, [pick([length, length.toLowerCase()])]), SMUGGLED],
    () => [plainRead(choices, ['Transfer-Encoding: chunked']), ...chunked],
    () => [get(`/${member.universe.id}${pick(['/version', member.path()])}`)],
    () => [applyHead(member, SMUGGLED.length), SMUGGLED],
  ])();
}

const answersIn = (text) => text.split(/(?=HTTP\/1\.1 \d{3} )/).filter(Boolean);
const finalAnswers = (text) => answersIn(text).filter((each) => !each.startsWith('HTTP/1.1 100'));

/** Sends each burst when the one before has been answered, and returns all that comes back. */
async function converse(server, bursts) {
  const { socket, received, closed } = await rawConnection(server, member.chain);
  let due = 0;
  for (const { pieces, requests } of [...bursts, { pieces: [LAST], requests: 1 }]) {
    if (finalAnswers(received()).some((each) => /\r\nConnection: close\r\n/.test(each))) break;
    // Each write is a TLS record, and so a chunk of its own for the server.
    for (const piece of pieces)
      await new Promise((resolve) => socket.write(piece, 'latin1', resolve));
    due += requests;
    while (!socket.destroyed && finalAnswers(received()).length < due)
      await Promise.race([new Promise((resolve) => socket.once('data', resolve)), closed]);
  }
  return answersIn((await closed).replace(/^Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT/gm, 'Date'));
}

test(
  'generated and mutated requests, split, pipelined and mixed with API calls, get the same answers',
  async () => {
    const [before, statuses] = [await taken(lane), new Set()];
    await search(300, async (choices) => {
      const { below, chance } = choices;
      const split = (text, at = 1 + below(text.length - 1)) =>
        chance(0.1) ? [text.slice(0, at), text.slice(at)] : [text];
      const bursts = Array.from({ length: 1 + below(4) }, () => {
        // What Node has answered before it refuses a later request depends on timing, so only the
        // well-formed are pipelined.
        const ahead = chance(0.25) ? [get(JWKS), get(CONFIGURATION)].slice(below(2)) : [];
        const body = [get(JWKS, `Content-Length: ${SMUGGLED.length}`), SMUGGLED];
        const own = ahead.length === 0 ? generate(choices) : chance(0.5) ? body : [get(JWKS)];
        const pieces = chance(0.7) ? [...ahead, ...own] : [[...ahead, ...own].join('')];
        return { pieces: pieces.flatMap((each) => split(each)), requests: ahead.length + 1 };
      });
      const [fast, slow] = await Promise.all([lane, node].map((each) => converse(each, bursts)));
      expect(fast, JSON.stringify(bursts)).toEqual(slow);
      expect(fast.join(), JSON.stringify(bursts)).not.toContain('"kid":"smuggled"');
      expect(fast.join()).not.toMatch(/"issuer":"https:\/\/(other.example|name.example\/decoy)"/);
      for (const answer of fast) statuses.add(answer.slice(9, 12));
    });
    expect([...statuses]).toEqual(expect.arrayContaining(['200', '304', '400', '404', '405']));
    expect((await taken(lane)) - before).toBeGreaterThan(100);
    expect(await taken(node)).toBe(0);
  },
  SEARCH_TIMEOUT,
);

test("the lane gives each name its own universe's keys, on one connection", async () => {
  const [before, { socket }] = [await taken(lane), await rawConnection(lane)];
  const reads = [
    ['name.example', '/keys', '"kid":"cl'],
    ['other.example', '/keys', '"kid":"smuggled"'],
    ['name.example', '/decoy/keys', '"kid":"smuggled"'],
    ['name.example', '/.well-known/openid-configuration', '"issuer":"https://name.example"'],
    ['localhost', '/named/.well-known/openid-configuration', '"issuer":"https://localhost/named/"'],
    ['other.example', '/.well-known/openid-configuration', '"issuer":"https://other.example"'],
  ];
  for (const [host, path, expected] of [...reads, ...reads]) {
    socket.write(`GET ${path} HTTP/1.1\r\nHost: ${host}\r\n\r\n`);
    expect((await once(socket, 'data'))[0]).toContain(expected);
  }
  expect((await taken(lane)) - before).toBe(2 * reads.length);
});

test('the lane counts its answers, keeps the Date running, and serves a change at once', async () => {
  const writer = new Universe().member();
  const counts = async () => [
    await taken(lane),
    await lane.metric('discovery_requests_total', 'route="jwks",code="200"'),
  ];
  const [before, { socket }] = [await counts(), await rawConnection(lane)];
  const dates = new Set();
  let reads = 0;
  const read = async () => {
    socket.write(get(`/${writer.universe.id}/openid/v1/jwks`));
    const [answer] = await once(socket, 'data');
    reads++;
    dates.add(/Date: (.*)/.exec(answer)[1]);
    return answer;
  };
  for (const key of [signingKey(), signingKey()]) {
    await writer.apply(lane, { oidc: { keys: [key.jwk] } });
    expect(await read()).toContain(key.kid);
  }
  await expect.poll(() => read().then(() => dates.size)).toBeGreaterThan(2);
  expect(await counts()).toEqual(before.map((count) => count + reads));
});

test('a client that does not read leaves the lane, and is cut off when it goes on asking', async () => {
  const hoarder = new Universe().member();
  const keys = Array.from({ length: 50 }, () => signingKey().jwk);
  await hoarder.apply(lane, { oidc: { keys } });
  const [before, { socket, closed }] = [await taken(lane), await rawConnection(lane)];
  socket.pause();
  // 30 MB of answers, which is more than the kernel holds.
  for (let sent = 0; sent < 3000; sent++)
    await new Promise((done) => socket.write(get(`/${hoarder.universe.id}/openid/v1/jwks`), done));
  socket.resume();
  expect(answersIn(await closed).length).toBeLessThan(3000);
  expect(await lane.metric('discovery_refusals_total', 'pipelining')).toBe(1);
  expect((await taken(lane)) - before).toBeGreaterThan(0);
  expect((await taken(lane)) - before).toBeLessThan(2000);
});

test('more readers than a round answers all get their answers, in the lane and out of it', async () => {
  for (const server of [lane, node]) {
    const readers = await Promise.all(Array.from({ length: 100 }, () => rawConnection(server)));
    const answered = () => readers.map(({ received }) => answersIn(received()).length);
    for (const count of [1, 2, 3]) {
      // Stopped, the replica finds all their requests in one round.
      server.process.signal('SIGSTOP');
      await Promise.all(
        readers.map(({ socket }) => new Promise((done) => socket.write(get(JWKS), done))),
      );
      server.process.signal('SIGCONT');
      await expect.poll(answered).toEqual(readers.map(() => count));
    }
    for (const { socket } of readers) socket.destroy();
  }
});

test('a bad TLS record or a reset ends that connection alone, in the lane and out of it', async () => {
  for (const server of [lane, node]) {
    for (const spoil of [
      (raw) => raw.write('\x17\x03\x03\0\x20' + 'x'.repeat(32)),
      (raw) => raw.resetAndDestroy(),
    ]) {
      const relay = createServer((client) => {
        const raw = connect(server.port, '127.0.0.1');
        for (const each of [client, raw]) each.on('error', () => undefined);
        // Nothing of the client's reaches the server after the fault, so only the server can close.
        relay.spoil = () => (
          client.unpipe(raw),
          spoil(raw),
          new Promise((done) => raw.resume().on('close', done))
        );
        client.pipe(raw).on('data', (chunk) => client.write(chunk));
      });
      await once(relay.listen(0, '127.0.0.1'), 'listening');
      const { socket } = await rawConnection(relay.address());
      socket.write(get(JWKS));
      await once(socket, 'data');
      socket.pause();
      await relay.spoil();
      socket.destroy();
      relay.close();
    }
    expect((await member.universe.jwks(server)).status).toBe(200);
  }
}, 60_000);

test('timeouts and draining hold in the lane', async () => {
  const server = await Replica.start([etcd.flag, '--header-timeout=2s', '--idle-timeout=5s']);
  const afterOneRead = async () => {
    const connection = await rawConnection(server);
    connection.socket.write(get(JWKS));
    await once(connection.socket, 'data');
    return connection;
  };
  const [idle, blank] = [await afterOneRead(), await afterOneRead()];
  const silent = await rawConnection(server);
  for (; !blank.socket.destroyed; await sleep(100)) blank.socket.write('\r\n');
  expect(await silent.closed).toMatch(/^HTTP\/1.1 408.*--header-timeout/s);
  expect(answersIn(await idle.closed)).toHaveLength(1);

  const busy = await afterOneRead();
  expect(await taken(server)).toBe(3);
  server.process.signal('SIGTERM');
  await expect.poll(() => server.logs('shutting down')).toHaveLength(1);
  busy.socket.write(get(JWKS));
  expect(answersIn(await busy.closed)[1]).toMatch(/^HTTP\/1.1 200.*Connection: close/s);
  expect((await server.process.exited).code).toBe(0);
});
