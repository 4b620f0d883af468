// A seeded search for mixes of connections that cost memory, stay behind, or hold up a write.
import { connect as connectTcp } from 'node:net';
import { connect as connectTls, createSecureContext } from 'node:tls';
import { expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { agentFor } from '../support/http.js';
import { founderOf } from '../support/policy.js';
import { freePort, SERVER } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { search, SEARCH_TIMEOUT } from '../support/search.js';
import { applyHead } from '../support/socket.js';
import { API, signingKey, Universe } from '../support/universe.js';

/** With its default young generation, Node 24 would make every collection a full one in so small a heap. */
const SMALL_HEAP = ['--max-old-space-size=96', '--max-semi-space-size=4'];
const MAX_CONNECTIONS = 200;
/** A round opens fewer TLS connections than the limit, so that the writer's is never the oldest. */
const CROWDS_IN_ROUND = 3;
const CROWD_SIZE = { tls: 10, plain: 100 };

const universe = new Universe();
const [member, watcher, stranger] = [
  universe.member('node'),
  universe.member('watcher'),
  new Universe().member(),
];
const contextOf = (chain) =>
  createSecureContext(
    chain && { cert: chain.map(({ pem }) => pem).join(''), key: chain[0].keyPem },
  );
const CONTEXTS = [undefined, watcher.chain, stranger.chain].map(contextOf);

const get = (path, ...headers) =>
  `GET ${path} HTTP/1.1\r\n${['Host: localhost', ...headers].join('\r\n')}\r\n\r\n`;
const publicRequests = ({ id }) => [
  get(`/${id}/openid/v1/jwks`),
  get(`/${id}/openid/v1/jwks`, `X-Padding: ${'x'.repeat(2000)}`),
  get(`/${id}/.well-known/openid-configuration`),
  get(`/${id}/`, 'Accept: text/html'),
];
const PUBLIC_REQUESTS = [...publicRequests(universe), ...publicRequests(stranger.universe)];
const strangersBody = JSON.stringify(stranger.manifest());
const OTHER_REQUESTS = [
  ...[universe, stranger.universe].flatMap(({ id }) => [
    get(`/${id}/apis`),
    get(`/${id}${API}/discoveryendpoints`),
    get(`/${id}${API}/discoveryendpoints?watch=true`),
  ]),
  applyHead(stranger, strangersBody.length) + strangersBody,
  applyHead(stranger, 20_000),
  get('/'),
  get('/', 'Expect: more'),
  'GET / HTTP/1.1\r\n\r\n',
  'not HTTP\r\n',
];

/** What a client does once it has sent its requests. */
const MANNERS = {
  reads: (socket) => socket.resume(),
  'never reads': (socket) => socket.pause(),
  'closes its sending side': (socket) => socket.end().resume(),
  'closes its sending side and never reads': (socket) => socket.end().pause(),
  leaves: (socket) => socket.destroy(),
};

function generateCrowd({ pick, chance }) {
  const kind = pick(['tls', 'plain']);
  const request = () => pick(chance(kind === 'tls' ? 0.3 : 0.8) ? PUBLIC_REQUESTS : OTHER_REQUESTS);
  const requests = chance(0.7) ? request() : request() + request();
  return {
    kind,
    secureContext: kind === 'tls' ? pick(CONTEXTS) : undefined,
    text: requests.repeat(pick([1, 15, 30, 600])),
    manner: pick(Object.keys(MANNERS)),
    visits: pick([1, 3]),
  };
}

/** These run first. Without a bound on pipelining they fill the heap: with unread keys, and with pages. */
const FATAL_CROWDS = [
  { kind: 'plain', text: PUBLIC_REQUESTS[0].repeat(600), manner: 'never reads', visits: 2 },
  { kind: 'plain', text: PUBLIC_REQUESTS[3].repeat(500), manner: 'reads', visits: 2 },
];

/** Resolves when the requests have been sent, or the server has closed the connection. */
function visit({ port, secureContext, text, manner }, sockets) {
  const address = { host: '127.0.0.1', port };
  const socket = secureContext
    ? connectTls({ ...address, secureContext, rejectUnauthorized: false })
    : connectTcp(address);
  sockets.add(socket);
  return new Promise((resolve) => {
    socket.on('error', () => undefined).on('close', () => resolve(sockets.delete(socket)));
    socket.once(secureContext ? 'secureConnect' : 'connect', () => {
      socket.write(text);
      setImmediate(() => resolve(MANNERS[manner](socket)));
    });
  });
}

test(
  'no mix of connections runs a replica out of memory, stays behind, or stops a write',
  async () => {
    const [etcd, plainPort] = [await Etcd.start(), await freePort()];
    const replica = await Replica.start(
      [
        etcd.flag,
        `--public-listen=127.0.0.1:${plainPort}`,
        '--public-url=https://localhost',
        `--max-connections=${MAX_CONNECTIONS}`,
        '--log-level=error',
      ],
      { command: [process.execPath, ...SMALL_HEAP, SERVER] },
    );
    const manyKeys = Array.from({ length: 49 }, () => signingKey().jwk);
    await stranger.apply(replica, { oidc: { keys: manyKeys } });
    const owner = founderOf(universe);
    const sockets = new Set();
    let round = 0;

    /** A rotation and a revocation, each on a new connection. */
    const write = async () => {
      const key = signingKey();
      for (const client of [member, owner])
        client.agent = agentFor(client.chain, { keepAlive: false });
      const answers = [
        await member.apply(replica, { oidc: { keys: [...manyKeys, key.jwk] } }),
        await owner.set(replica, { revoked: [{ name: `thief-${round++}` }] }),
      ];
      for (const { status, text } of answers) expect(status, text).toBeLessThan(300);
      const { text } = await universe.jwks(replica, { agent: member.agent });
      expect(text).toContain(key.kid);
    };
    await write();

    const writeBeside = async (crowds) => {
      const clients = crowds.flatMap(({ kind, visits, ...rest }) =>
        Array.from({ length: CROWD_SIZE[kind] }, async () => {
          const port = kind === 'tls' ? replica.port : plainPort;
          for (let left = visits; left > 0; left--) await visit({ port, ...rest }, sockets);
        }),
      );
      await Promise.all([write(), ...clients]);
      // Connections are accepted in order, so this answer shows that the crowds' have been.
      const read = fetch(`http://127.0.0.1:${plainPort}/${universe.id}/openid/v1/jwks`, {
        headers: { connection: 'close' },
      });
      await Promise.all([write(), read.then((answer) => answer.text())]);
    };
    const run = async () => {
      for (const crowd of FATAL_CROWDS) await writeBeside([crowd]);
      await search(6, (choices) =>
        writeBeside(Array.from({ length: CROWDS_IN_ROUND }, () => generateCrowd(choices))),
      );
    };
    await run().finally(() => expect(replica.process.stderr).toBe(''));

    for (const client of [...sockets, stranger.agent]) client.destroy();
    const gauges = ['connections', 'watchers', 'waiting_tasks'];
    await expect
      .poll(() => Promise.all(gauges.map((name) => replica.metric(`discovery_${name}`))))
      .toEqual([0, 0, 0]);
    for (const reason of ['pipelining', 'malformed_http'])
      expect(await replica.metric('discovery_refusals_total', reason), reason).toBeGreaterThan(0);
  },
  SEARCH_TIMEOUT,
);
