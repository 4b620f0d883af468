// A write gets through when others hold all that they can.
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { founderOf } from '../support/policy.js';
import { onCleanUp } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { applyHead, rawConnection } from '../support/socket.js';
import { signingKey, Universe } from '../support/universe.js';

const LIMIT = 20;
const PATIENT = ['handshake', 'header', 'body', 'idle'].map((name) => `--${name}-timeout=1h`);
const stranger = new Universe().member();
const JWKS = `GET /${stranger.universe.id}/openid/v1/jwks HTTP/1.1\r\nHost: a\r\n\r\n`;

const sending = (text, chain) => async (replica) => {
  const { socket } = await rawConnection(replica, chain);
  socket.write(text);
  return socket;
};

const HOLDERS = {
  'idle readers': sending(JWKS),
  'unfinished requests': sending('GET /'),
  "another universe's unfinished bodies": sending(applyHead(stranger, 100), stranger.chain),
  'unfinished handshakes': async ({ port }) => {
    const socket = connect(port, '127.0.0.1').on('error', () => undefined);
    onCleanUp(() => socket.destroy());
    await once(socket.resume(), 'connect');
    return socket;
  },
};

test('at --max-connections the oldest connection makes room, unless it is a watch', async () => {
  const replica = await Replica.start([`--max-connections=${LIMIT}`, ...PATIENT]);
  const universe = new Universe();
  const watch = await universe.member('watcher').watch(replica);
  const written = [];
  for (const [name, hold] of Object.entries(HOLDERS)) {
    const held = [];
    while (held.length < LIMIT + 5) held.push(await hold(replica));
    const writer = universe.member(`writer-${written.length}`);
    const { status } = await writer.apply(replica, { oidc: { keys: [signingKey().jwk] } });
    expect(status, name).toBe(201);
    written.push(`ADDED ${writer.name}`);
    // The watch and the writer have two of the connections, and the newest holders have the rest.
    await expect
      .poll(() => held.map(({ destroyed }) => destroyed))
      .toEqual(held.map((_, index) => index < 7));
    expect(await replica.metric('discovery_connections')).toBe(LIMIT);
  }
  await expect.poll(() => watch.summary).toEqual(written);
  expect(await replica.metric('discovery_refusals_total', 'max_connections')).toBeGreaterThan(0);
});

test('watches cannot take every connection, nor one universe every watch', async () => {
  const replica = await Replica.start([`--max-connections=${LIMIT}`]);
  const opened = [];
  for (const member of [1, 2, 3].map(() => new Universe().member())) {
    let count = 0;
    while ((await member.watch(replica)).response.statusCode === 200) count++;
    opened.push(count);
  }
  expect(opened).toEqual([9, 9, 0]);
  expect((await stranger.apply(replica)).status).toBe(201);
  expect(await replica.metric('discovery_watchers')).toBe(18);
});

test("a large revocation cuts off strangers' slow uploads when they hold every slot", async () => {
  const replica = await Replica.start(['--max-uploads-in-flight=4', ...PATIENT]);
  const senders = [];
  for (const sender of [1, 2, 3, 4].map(() => new Universe().member())) {
    const connection = await rawConnection(replica, sender.chain);
    // The first answer shows that the chain is verified, and then the upload is next in its queue.
    const version = `GET /${sender.universe.id}/version HTTP/1.1\r\nHost: a\r\n\r\n`;
    connection.socket.write(version + applyHead(sender, 20_000));
    await expect.poll(connection.received).toContain('HTTP/1.1 200');
    senders.push(connection);
  }
  const member = new Universe().member();
  await member.apply(replica, { oidc: { keys: [signingKey().jwk] } });
  const names = Array.from({ length: 200 }, (_, index) => `${index}`.padEnd(90, 'x'));
  const revoked = [...names, member.name].map((name) => ({ name }));

  expect((await founderOf(member.universe).set(replica, { revoked })).status).toBe(201);
  expect(await member.universe.kids(replica)).toEqual([]);
  expect(await senders[0].closed).toMatch(/HTTP\/1.1 429.*slowest.*--max-uploads-in-flight/s);
  expect(senders.map(({ socket }) => socket.destroyed)).toEqual([true, false, false, false]);
});
