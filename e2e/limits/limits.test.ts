// Each limit, just under and just over. Chain limits are in chains.test.ts, the published keys in
// public-documents.test.ts, connections in crowded-replica.test.ts, and waiting chains
// in the server's fairness.test.ts.
import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, describe, expect, test } from 'vitest';
import { ext, newCa } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { open } from '../support/http.js';
import { tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { applyHead, rawConnection } from '../support/socket.js';
import { API, APPLY, Member, signingKey, TYPE, Universe } from '../support/universe.js';

const newMember = () => new Universe().member();
const list = (count, make = Number) => Array.from({ length: count }, (_, i) => make(i));
const padded = (length) => ({ addresses: ['x'.repeat(length)] });

function expectRefusal(answer, code, limit) {
  expect([answer.status, answer.body.message]).toEqual([
    code,
    expect.stringContaining(`the limit is ${limit}`),
  ]);
  if (code === 429) expect(Number(answer.headers['retry-after'])).toBeGreaterThan(0);
}

/** The stored size of `padded(0)` for a member named `node`, in a namespace of one letter. */
let overhead, replica;
beforeAll(async () => {
  replica = await Replica.start();
  await newMember().apply(replica, padded(0), { namespace: 'a' });
  overhead = await replica.metric('discovery_stored_bytes');
});

describe('at the defaults', () => {
  test('request body, with a length or chunked', async () => {
    const member = newMember();
    for (const headers of [APPLY, { ...APPLY, 'transfer-encoding': 'chunked' }]) {
      const send = (size) =>
        member.apply(
          replica,
          {},
          { headers, body: JSON.stringify(member.manifest()).padEnd(size) },
        );
      expect((await send(262_144)).status).toBeLessThan(300);
      expectRefusal(await send(262_145), 413, '262144 bytes (--max-body-bytes)');
    }
    const { socket, received } = await rawConnection(replica, member.chain);
    socket.write(applyHead(member, 1e12));
    await expect.poll(received).toContain('HTTP/1.1 413');
  });

  test('a large request that arrives while a large answer is leaving', async () => {
    const member = newMember();
    const body = JSON.stringify(member.manifest(padded(40_000)));
    const { socket, received } = await rawConnection(replica, member.chain);
    const statuses = () => received().match(/HTTP\/1.1 \d+/g) ?? [];
    let sent = 0;
    const sendNext = () =>
      sent <= statuses().length &&
      sent++ < 100 &&
      socket.write(applyHead(member, body.length) + body);
    socket.on('data', sendNext);
    sendNext();
    await expect.poll(() => socket.destroyed || statuses().length === 100).toBe(true);
    expect(statuses()).toEqual(['HTTP/1.1 201', ...list(99, () => 'HTTP/1.1 200')]);
  });

  test('stored object', async () => {
    const send = (size) => newMember().apply(replica, padded(size - overhead), { namespace: 'a' });
    expect((await send(131_072)).status).toBe(201);
    expectRefusal(await send(131_073), 413, '131072 bytes (--max-object-bytes)');
  });

  test.each(['"', ''])('nesting depth, with keys quoted by %j', async (quote) => {
    const head = `${JSON.stringify(TYPE).slice(0, -1)},${quote}x${quote}: `;
    const send = (depth) =>
      newMember().apply(
        replica,
        {},
        { body: `${head}${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}` },
      );
    expect((await send(32)).status).toBe(201);
    for (const depth of [33, 100_000]) expectRefusal(await send(depth), 400, '32 (--max-depth)');
  });

  test('YAML aliases and their expansion', async () => {
    const send = (yaml) =>
      newMember().apply(
        replica,
        {},
        { body: `apiVersion: ${TYPE.apiVersion}\nkind: ${TYPE.kind}\n${yaml}` },
      );
    const aliases = (count) => `spec: {addresses: [&a x${', *a'.repeat(count)}]}`;
    expect((await send(aliases(100))).body.spec.addresses).toHaveLength(101);
    expectRefusal(await send(aliases(101)), 400, '100 (--max-yaml-aliases)');
    const bomb = Array.from(
      { length: 20 },
      (_, i) => `k${i + 1}: &a${i + 1} [${Array(5).fill(`*a${i}`)}]`,
    );
    expectRefusal(await send(`k0: &a0 x\n${bomb.join('\n')}`), 413, '3000 (--max-values)');
    expectRefusal(
      await send(`k: [&a ${'x'.repeat(9000)}${', *a'.repeat(30)}]`),
      400,
      '262144 bytes',
    );
  });

  test.each([
    ['addresses', 256, (list) => ({ addresses: list })],
    ['keys', 50, (list) => ({ oidc: { keys: list.map((kid) => ({ kid })) } })],
  ])('%s in one object', async (name, limit, spec) => {
    const send = (count) =>
      newMember().apply(replica, spec(Array.from({ length: count }, (_, i) => `${i}`)));
    expect((await send(limit)).status).toBe(201);
    expectRefusal(await send(limit + 1), 422, `${limit} (--max-${name})`);
  });

  const map = (count) => Object.fromEntries(list(count, (i) => [`k${i}`, '']));
  const owner = (i) => ({ apiVersion: 'v1', kind: 'K', name: 'n', uid: `${i}` });
  test.each([
    ['labels', 256, 'entries', (count) => [{}, { labels: map(count) }]],
    ['annotations', 256, 'entries', (count) => [{}, { annotations: map(count) }]],
    ['x5c', 256, 'entries', (count) => [{ oidc: { keys: [{ x5c: list(count, String) }] } }]],
    [
      'ownerReferences',
      32,
      'owner-references',
      (count) => [{}, { ownerReferences: list(count, owner) }],
    ],
    ['managedFields', 64, 'managers', (count) => [{}, { managedFields: list(count, () => ({})) }]],
  ])('entries in %s', async (_field, limit, flag, make) => {
    const send = ([spec, metadata]) => newMember().apply(replica, spec, { metadata });
    expect((await send(make(limit))).status).toBe(201);
    expectRefusal(await send(make(limit + 1)), 422, `${limit} (--max-${flag})`);
  });

  test('values in a body, before it is parsed', async () => {
    const send = (body) => newMember().apply(replica, {}, { body });
    const json = (count) => JSON.stringify({ ...TYPE, x: list(count - 4, () => 0) });
    expect((await send(json(3000))).status).toBe(201);
    const head = `apiVersion: ${TYPE.apiVersion}\nkind: ${TYPE.kind}\n`;
    // Each of the last two would fail to parse at its end.
    for (const body of [json(3001), `${json(100_000)}}`, `${head}x:\n${'- a\n'.repeat(3000)}]`])
      expectRefusal(await send(body), 413, '3000 (--max-values)');
    expect((await send(`${head}#`.padEnd(65_536))).status).toBe(201);
    expectRefusal(await send(`${head}#`.padEnd(65_537)), 413, '65536 bytes (--max-yaml-bytes)');
  });

  test('managers that apply one by one, and the values that they build together', async () => {
    const applyAs = (member, i, labels) =>
      member.apply(replica, {}, { manager: `m${i}`, metadata: { labels } });
    const [few, many] = [newMember(), newMember()];
    for (let i = 0; i < 64; i++) expect((await applyAs(few, i, map(1))).status).toBeLessThan(300);
    expectRefusal(await applyAs(few, 64, map(1)), 422, '64 (--max-managers)');
    const answers = [];
    for (let i = 0; i < 12; i++) answers.push(await applyAs(many, i, map(256)));
    expectRefusal(answers.at(-1), 413, '3000 (--max-values)');
    expect((await applyAs(many, 0, map(256))).status).toBe(200);
  });

  test('problems that one answer names', async () => {
    const { status, body } = await newMember().apply(replica, { addresses: list(256, Number) });
    expect([status, body.details.causes.length]).toEqual([422, 20]);
  });

  test.each([
    ['kid', 256],
    ['n', 3000],
    ['e', 32],
    ['x', 128],
    ['y', 128],
    ['kty', 32],
    ['alg', 32],
    ['use', 32],
    ['crv', 32],
  ])("a key's %s", async (member, limit) => {
    const send = (value) =>
      newMember().apply(replica, { oidc: { keys: [{ kid: 'k', [member]: value }] } });
    expect((await send('x'.repeat(limit))).status).toBe(201);
    for (const value of ['x'.repeat(limit + 1), '\u0001'.repeat(limit / 2)]) {
      expect((await send(value)).body).toMatchObject({
        code: 422,
        message: expect.stringContaining(
          `keys[0].${member}: Too long: may not be more than ${limit} bytes`,
        ),
      });
    }
  });

  test('the size and the parts of a certificate', async () => {
    const universe = new Universe();
    const send = (settings) => universe.member('node', settings).list(replica);
    const names = (count, name) => ({ extensions: [ext.names(...list(count, () => name))] });
    expect((await send(names(250, 'a-long-name.example.com'))).status).toBe(200);
    expectRefusal(await send(names(4000, 'a')), 401, '8192 bytes (--max-certificate-bytes)');
    for (const settings of [names(400, 'a'), { groups: list(50, String) }])
      expect((await send(settings)).body).toMatchObject({
        code: 401,
        message: expect.stringContaining('too many parts'),
      });
  });

  test('the size of a chain, which a large first request does not add to', async () => {
    const universe = new Universe();
    const { chain } = universe.member();
    const extra = newCa({
      cn: 'extra',
      extensions: [ext.names(...list(300, () => 'a-long-name.example.com'))],
    });
    const send = (count, spec) =>
      new Member(universe, 'node', [...chain, ...list(count, () => extra)]).apply(replica, spec);
    expect((await send(4, padded(120_000))).status).toBe(201);
    // So large a chain is refused unread. Read, it would be refused for its number of certificates.
    expectRefusal(await send(11), 401, '32768 bytes (--max-chain-bytes)');
  });

  test('pipelined requests are answered in order, up to a bound', async () => {
    const member = newMember();
    const body = JSON.stringify(member.manifest());
    const { socket, received, closed } = await rawConnection(replica, member.chain);
    socket.write((applyHead(member, body.length) + body).repeat(3));
    await expect
      .poll(() => received().match(/HTTP\/1.1 \d+/g))
      .toEqual(['HTTP/1.1 201', 'HTTP/1.1 200', 'HTTP/1.1 200']);
    socket.write(
      `GET /${member.universe.id}${member.collection()}?watch=1 HTTP/1.1\r\nHost: x\r\n\r\n`.repeat(
        40,
      ),
    );
    await closed;
    await expect.poll(() => replica.metric('discovery_watchers')).toBe(0);
  });
});

describe.concurrent('set low by their flags', () => {
  test("a universe's endpoints and bytes, which never block a heartbeat or a delete", async ({
    expect,
  }) => {
    const server = await Replica.start([
      '--max-universe-endpoints=2',
      '--max-universe-bytes=10000',
    ]);
    const member = newMember();
    const send = (namespace, size) => member.apply(server, padded(size - overhead), { namespace });
    expect((await send('a', 5000)).status).toBe(201);
    expectRefusal(await send('b', 5001), 403, '10000 bytes (--max-universe-bytes)');
    expect((await send('b', 4000)).status).toBe(201);
    expectRefusal(await send('c', 1000), 403, '2 (--max-universe-endpoints)');
    expectRefusal(await send('b', 5001), 403, '10000 bytes');
    expect((await send('b', 5000)).status).toBe(200);
    expect(
      (await member.apply(server, padded(5000 - overhead), { namespace: 'b', manager: 'second' }))
        .status,
    ).toBe(200);
    expect((await newMember().apply(server)).status).toBe(201);
    expect((await member.delete(server, { namespace: 'a' })).status).toBe(200);
    expect((await send('c', 1000)).status).toBe(201);
  });

  test('universes and bytes in all, which block only what is new', async ({ expect }) => {
    const server = await Replica.start(['--max-universes=2', '--max-total-bytes=10000']);
    const [one, two, three] = [newMember(), newMember(), newMember()];
    const send = (member, namespace, size) =>
      member.apply(server, padded(size - overhead), { namespace });
    for (const member of [one, two]) expect((await send(member, 'a', 3000)).status).toBe(201);
    expectRefusal(await send(three, 'a', 1000), 403, '2 (--max-universes)');
    expectRefusal(await send(one, 'b', 4001), 403, '10000 bytes (--max-total-bytes)');
    expect((await send(one, 'b', 4000)).status).toBe(201);
    expect((await send(two, 'a', 3500)).status).toBe(200);
    await two.delete(server, { namespace: 'a' });
    expect((await send(three, 'a', 1000)).status).toBe(201);
  });

  test("keys rotate in a full service, however a neighbour's objects grow", async ({ expect }) => {
    const server = await Replica.start(['--max-total-bytes=20000']);
    const [honest, greedy] = [newMember(), newMember()];
    const rotate = (...keys) =>
      honest.apply(server, { oidc: { keys: keys.map(({ jwk }) => jwk) } });
    const keys = list(3, () => signingKey('rsa'));
    await rotate(keys[0]);
    let size = 15_000;
    while ((await greedy.apply(server, padded(size))).status < 300) size += 100;
    expectRefusal(await greedy.apply(server, padded(size)), 403, '20000 bytes (--max-total-bytes)');
    expect(await server.metric('discovery_stored_bytes')).toBeLessThan(40_000);
    for (const step of [[keys[0], keys[1]], [keys[1]], [keys[1], keys[2]], [keys[2]]])
      expect((await rotate(...step)).status).toBe(200);
  });

  test('lists that are never read keep no slot, and only so much memory', async ({ expect }) => {
    const server = await Replica.start(['--max-reads-in-flight=4', '--max-list-buffer=1MiB']);
    const [hoarder, other] = [newMember(), newMember()];
    // More than the kernel's buffers take.
    for (let i = 0; i < 150; i++)
      await hoarder.apply(server, padded(120_000), { namespace: `n${i}` });
    const stalled = [];
    while ((await server.metric('discovery_refusals_total', 'max_list_buffer')) === 0) {
      const response = await open(server, `/${hoarder.universe.id}${API}/discoveryendpoints`, {
        agent: hoarder.agent,
      });
      expect(response.statusCode).toBe(200);
      stalled.push(response.on('error', () => undefined));
    }
    expect(stalled.length).toBeGreaterThan(4);
    expect((await other.list(server)).status).toBe(200);
    expect((await hoarder.list(server)).body.items).toHaveLength(150);
  });

  test('documents and key indexes that do not fit their memory are built again', async ({
    expect,
  }) => {
    const server = await Replica.start(['--document-cache-bytes=2000', '--key-index-bytes=1']);
    const members = list(3, () => [newMember(), signingKey()]);
    for (const [member, { jwk }] of members) {
      for (const namespace of 'abc')
        await member.apply(server, { ...padded(100_000), oidc: { keys: [jwk] } }, { namespace });
    }
    for (const [member, { kid }] of [...members, ...members])
      expect(await member.universe.kids(server)).toEqual([kid]);
  });

  test('blank lines do not keep a connection open', async ({ expect }) => {
    const server = await Replica.start(['--idle-timeout=2s']);
    const { socket, closed } = await rawConnection(server);
    socket.write('GET /x HTTP/1.1\r\nHost: x\r\n\r\n');
    const timer = setInterval(() => socket.write('\r\n'), 100);
    expect(await closed.finally(() => clearInterval(timer))).toMatch(/^HTTP\/1.1 404/);
  });

  test('rates of writes, bytes and new universes', async ({ expect }) => {
    const flags = [
      'write-rate=0.001',
      'write-burst=3',
      'new-universe-rate=0.001',
      'new-universe-burst=2',
      'write-bytes-rate=1',
      'write-bytes-burst=50000',
    ];
    const server = await Replica.start(flags.map((flag) => `--${flag}`));
    const [one, two] = [newMember(), newMember()];
    for (let i = 0; i < 3; i++) expect((await one.apply(server)).status).toBeLessThan(300);
    expectRefusal(
      await one.apply(server),
      429,
      '3 (--write-burst); the limit is 0.001/s (--write-rate)',
    );
    expect([
      (await one.get(server)).status,
      (await one.universe.member('other').apply(server)).status,
    ]).toEqual([200, 201]);

    expect((await two.apply(server, padded(50_000 - overhead), { namespace: 'a' })).status).toBe(
      201,
    );
    expectRefusal(await two.apply(server), 429, '50000 bytes (--write-bytes-burst)');
    expectRefusal(await newMember().apply(server), 429, '2 (--new-universe-burst)');
  });

  test('watches in a universe and in all', async ({ expect }) => {
    const server = await Replica.start(['--max-universe-watches=2', '--max-watches=3']);
    const [one, two] = [newMember(), newMember()];
    const watches = [await one.watch(server), await one.watch(server)];
    expectRefusal(await one.list(server, 'watch=true'), 429, '2 (--max-universe-watches)');
    watches.push(await two.watch(server));
    expectRefusal(await two.list(server, 'watch=true'), 429, '3 (--max-watches)');
    expect(watches.map(({ response }) => response.statusCode)).toEqual([200, 200, 200]);
    watches[0].close();
    await expect.poll(() => server.metric('discovery_watchers')).toBe(2);
    expect((await one.watch(server)).response.statusCode).toBe(200);
  });

  test.for(['max-watch-buffer', 'max-watch-buffer-total'])(
    '--%s closes a stalled watch, and no other',
    async (flag, { expect }) => {
      const server = await Replica.start([`--${flag}=1MiB`]);
      const member = newMember();
      const [stalled, reading] = [await member.openWatch(server), await member.watch(server)];
      stalled.on('error', () => undefined);
      let writes = 0;
      const refusals = () =>
        server.metric('discovery_refusals_total', `"${flag.replaceAll('-', '_')}"`);
      // The kernel's buffers fill first, and their size is not ours to know.
      for (; (await refusals()) === 0; writes++)
        expect((await member.apply(server, padded(100_000))).status).toBeLessThan(300);
      expect(writes).toBeGreaterThan(10);
      await expect.poll(() => reading.events.length).toBe(writes);
      expect([await refusals(), await server.metric('discovery_watchers')]).toEqual([1, 1]);
    },
  );

  test('watch history', async ({ expect }) => {
    const server = await Replica.start(['--watch-history-bytes=50000']);
    const member = newMember();
    const add = async (namespace) =>
      (await member.apply(server, padded(9000), { namespace })).body.metadata.resourceVersion;
    const first = await add('a');
    for (const namespace of 'bcde') await add(namespace);
    const resume = async () => {
      const watch = await member.watch(server, `resourceVersion=${first}&timeoutSeconds=1`);
      await watch.ended;
      return watch.summary;
    };
    expect(await resume()).toHaveLength(4);
    for (const namespace of 'fg') await add(namespace);
    expect(await resume()).toEqual(['ERROR 410']);
  });

  test('writes and reads in flight', async ({ expect }) => {
    const etcd = await Etcd.start();
    const server = await Replica.start([
      etcd.flag,
      '--max-writes-in-flight=4',
      '--max-reads-in-flight=4',
    ]);
    const members = [newMember(), newMember(), newMember()];
    // Connections are opened beforehand, so that each burst arrives at once.
    await Promise.all(
      members.flatMap((member) => [1, 2, 3, 4].map(() => member.request(server, '/version'))),
    );
    etcd.members[0].process.signal('SIGSTOP');
    const burst = (send) =>
      Promise.all([0, 0, 1, 1, 2].map((index, n) => send(members[index], { namespace: `n${n}` })));
    const [writes, reads] = await Promise.all([
      burst((member, where) => member.apply(server, {}, where)),
      burst((member) => member.list(server)),
    ]);
    for (const [answers, flag] of [
      [writes, '--max-writes-in-flight'],
      [reads, '--max-reads-in-flight'],
    ]) {
      const refused = answers.filter(({ status }) => status === 429);
      expect(refused).toHaveLength(1);
      expectRefusal(refused[0], 429, `4 (${flag})`);
    }
  });

  test('large bodies being received, which do not block small ones', async ({ expect }) => {
    const server = await Replica.start(['--max-uploads-in-flight=2', '--body-timeout=2m']);
    const [slow, other] = [newMember(), newMember()];
    const large = (member) => member.apply(server, padded(20_000));
    expect((await large(slow)).status).toBe(201);
    // Whichever of the two comes first takes the universe's one slot, and keeps it.
    const senders = [
      await rawConnection(server, slow.chain),
      await rawConnection(server, slow.chain),
    ];
    for (const { socket } of senders) socket.write(applyHead(slow, 20_000));
    await expect
      .poll(() => senders.map(({ received }) => received()).join(''))
      .toContain('HTTP/1.1 429');
    expectRefusal(await large(slow), 429, '2 (--max-uploads-in-flight)');
    expect([(await slow.apply(server)).status, (await large(other)).status]).toEqual([200, 201]);
  });

  test('timeouts for handshakes, headers, bodies and idle connections, but not for a quiet watch', async ({
    expect,
  }) => {
    const server = await Replica.start([
      '--handshake-timeout=5s',
      '--header-timeout=5s',
      '--body-timeout=5s',
      '--idle-timeout=8s',
    ]);
    const member = newMember();
    const watch = await member.watch(server);
    const silent = connect(server.port, '127.0.0.1').on('error', () => undefined);
    const dropped = once(silent.resume(), 'close');
    const send = async (text) => {
      const { socket, closed } = await rawConnection(server, member.chain);
      socket.write(text);
      return closed;
    };
    const [headers, body, idle] = await Promise.all([
      send('GET / HTTP/1.1\r\nHost: x\r\n'),
      send(`${applyHead(member, 100)}{`),
      send(`GET /${member.universe.id}/version HTTP/1.1\r\nHost: x\r\n\r\n`),
      dropped,
    ]);
    expect(headers).toMatch(/^HTTP\/1.1 408.*5s \(--header-timeout\)/s);
    expect(body).toMatch(/^HTTP\/1.1 408.*5s \(--body-timeout\)/s);
    expect(idle).toMatch(/^HTTP\/1.1 200/);
    expect(await server.metric('discovery_refusals_total', 'handshake_timeout')).toBe(1);
    await member.apply(server);
    await expect.poll(() => watch.summary).toEqual(['ADDED node']);
  });

  test('--allow-universe, by ID and by file, and repeated refusals are sampled', async ({
    expect,
  }) => {
    const [byId, byFile, stranger] = [newMember(), newMember(), newMember()];
    const file = tempFile(
      'allowed',
      Buffer.from(
        `\uFEFF# ours\r\n${byFile.universe.id.toUpperCase()}  # staging\r\n\r\n`,
        'utf16le',
      ),
    );
    const server = await Replica.start([
      '--allow-universe',
      byId.universe.id,
      '--allow-universe',
      file,
    ]);
    for (const member of [byId, byFile]) expect((await member.apply(server)).status).toBe(201);
    for (let i = 0; i < 20; i++)
      expect(await stranger.apply(server)).toMatchObject({
        status: 403,
        body: { message: expect.stringContaining('--allow-universe') },
      });
    expect((await stranger.universe.jwks(server)).status).toBe(404);
    expect(await server.metric('discovery_refusals_total', 'universe_not_allowed')).toBe(20);
    await expect.poll(() => server.logs('refused')).toHaveLength(5);
  });
});
