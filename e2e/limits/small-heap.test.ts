// A seeded search for bodies that cost memory, sent many at once to a replica with a small heap.
import { expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { SERVER } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { search, SEARCH_TIMEOUT } from '../support/search.js';
import { signingKey, Universe } from '../support/universe.js';

const { jwk } = signingKey();
const AT_ONCE = 150;
const BODY_BYTES = 250_000;

const sound = (member) =>
  member.manifest(
    { addresses: ['a'], oidc: { keys: [{ ...jwk, kid: 'k', x5c: ['c'] }] } },
    {
      labels: { a: 'b' },
      annotations: { a: 'b' },
      ownerReferences: [{ apiVersion: 'v1', kind: 'K', name: 'n', uid: 'u' }],
      managedFields: [
        { manager: 'm', operation: 'Apply', fieldsType: 'FieldsV1', fieldsV1: { 'f:spec': {} } },
      ],
    },
  );

/** Each place in a document, as its parent and its name there. */
const placesIn = (node) =>
  typeof node === 'object' && node !== null
    ? Object.keys(node).flatMap((name) => [[node, name], ...placesIn(node[name])])
    : [];

const many = (count, make) => Array.from({ length: Math.floor(count) }, (_, i) => make(i));
const sizeOf = (value) => JSON.stringify(value).length + 1;

/** Ways to make a value take about `bytes`, by length, number, depth or what a text holds. */
const INFLATIONS = [
  (value, bytes) => 'x'.repeat(bytes),
  (value, bytes) => '\u2603'.repeat(bytes / 3),
  (value, bytes) => many(bytes / 3, () => ({})),
  (value, bytes) => many(bytes / 2, () => 1),
  (value, bytes) => JSON.stringify(many(bytes / 3, () => ({}))),
  (value, bytes) => many(bytes / sizeOf(value), () => value).flat(),
  (value, bytes) =>
    Object.fromEntries(many(bytes / (sizeOf(value) + 10), (i) => [`f:${i}`, value])),
  (value, bytes) => many(bytes / 50, (i) => ({ manager: `${i}`, operation: 'Apply', kid: `${i}` })),
  (value, bytes) => many(Math.min(25, bytes), Number).reduce((inner) => [inner], value),
];

test(
  'no body runs a replica out of memory',
  async () => {
    const etcd = await Etcd.start();
    // The stored data and its history are sized to the heap, as an operator would size them.
    const replica = await Replica.start(
      [
        etcd.flag,
        '--max-total-bytes=12MiB',
        '--watch-history-bytes=4MiB',
        '--write-rate=100000',
        '--write-bytes-rate=1GiB',
        '--compaction-interval=5s',
        '--log-level=error',
      ],
      { command: [process.execPath, '--max-old-space-size=160', SERVER] },
    );
    const [member, bystander] = [new Universe().member(), new Universe().member()];
    await bystander.apply(replica, { oidc: { keys: [jwk] } });
    const statuses = new Set();

    await search(20, async ({ pick }) => {
      const object = sound(member);
      const [parent, name] = pick(placesIn(object).filter(([node]) => node !== object));
      const bytes = pick([300, 8000, 15_000, 120_000, BODY_BYTES, BODY_BYTES]);
      parent[name] = pick(INFLATIONS)(parent[name], bytes);
      const body = JSON.stringify(object);
      const verb = pick(['apply', 'create', 'patch']);
      const answers = await Promise.all(
        many(AT_ONCE, (i) =>
          verb === 'patch'
            ? member.patch(replica, Buffer.from(body), { namespace: `n${i}` })
            : member[verb](replica, {}, { body, namespace: `n${i}` }),
        ),
      );
      for (const { status } of answers) statuses.add(status);
      expect((await member.universe.jwks(replica)).status).toBeLessThan(500);
      expect(await bystander.universe.kids(replica)).toHaveLength(1);
    }).finally(() => expect(replica.process.stderr).toBe(''));

    expect([...statuses]).toEqual(expect.arrayContaining([201, 413, 422]));
    expect(statuses).not.toContain(500);
  },
  SEARCH_TIMEOUT,
);
