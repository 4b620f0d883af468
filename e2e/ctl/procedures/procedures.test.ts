// The procedures of docs/policy.md, as written, against a thief and an innocent administrator.
import { beforeAll, expect, test } from 'vitest';
import { newCa } from '../../support/certificates.js';
import { Etcd } from '../../support/etcd.js';
import { Proxy } from '../../support/proxy.js';
import { releasedServer } from '../../support/released.js';
import { Replica } from '../../support/replica.js';
import { search, SEARCH_TIMEOUT, searchFrom } from '../../support/search.js';
import { signingKey } from '../../support/universe.js';
import { play, PROCEDURES } from './play.js';
import { present, released, World } from './world.js';

// A thief's registration then retires earlier ones at once, and not after the test has ended.
const FLAGS = ['--retired-key-grace=1ms'];

let replica;
beforeAll(async () => void (replica = await Replica.start(FLAGS)));

test.each(Object.keys(PROCEDURES))(
  '%s: the real key stays, and the thief is out at the end',
  (heading) => search(2, (choice) => play(heading, replica, present(), choice)),
  SEARCH_TIMEOUT,
);

const KEY_LOST =
  /(took the real key out|HTTP 4\d\d).*The real key is (\S+), and the JWKS has \[(?![^\]]*\2)/s;

test.each([
  ["A member's certificate leaked", 'its own', released, KEY_LOST],
  ["The CA's key leaked", 'its own', released, KEY_LOST],
  [
    "A member's certificate leaked",
    'the present',
    present,
    /not the cluster's is served|real key (is not served|out)|still logs in/,
  ],
])(
  '%s: the same play fails on the server of 0.2.0, with %s commands',
  async (heading, _whose, version, fault) => {
    const server = await Replica.start(FLAGS, { command: await releasedServer('0.2.0') });
    const commands = await version();
    const playing = searchFrom(1, 10, (choice) => play(heading, server, commands, choice));
    await expect(playing).rejects.toThrow(fault);
  },
  SEARCH_TIMEOUT,
);

test.each(["A member's certificate leaked", "The CA's key leaked", "The CA's key leaked on kOps"])(
  '%s: once the thief is quiet, the real key is served between any two requests',
  async (heading) => {
    const ca = newCa({ cn: heading.endsWith('kOps') ? 'discovery-ca' : 'test CA' });
    const world = await World.create(replica, present(), { ca });
    await world.takeOwnerOffline();
    const [real, stolen] = [world.cluster.keys[0], signingKey()];
    await world.member.apply(replica, { oidc: { keys: [real.jwk, stolen.jwk] }, ttlSeconds: 900 });
    world.hand(world.member, 'leaked.kubeconfig');
    const seen = [];
    world.betweenSteps = async () => void seen.push(await world.servesRealKey());

    const [command] = world.commands(heading);
    const preview = await world.shell(command.replace(' --yes', ''));
    expect(preview).toMatch(
      new RegExp(`would be out of the JWKS:\n {2}${stolen.kid}\nNothing was`),
    );
    expect(await world.served()).toHaveLength(2);
    expect(await world.shell(command)).toMatch(
      new RegExp(`are out of the JWKS:\n {2}${stolen.kid}\n.*--drop-keys`, 's'),
    );
    expect(seen.length).toBeGreaterThan(8);
    expect(seen).not.toContain(false);
    expect(await world.universe.kids(replica)).toEqual([real.kid]);
    const { body } = await world.holderOf('member.kubeconfig').get(replica);
    expect(body.spec.ttlSeconds).toBeUndefined();
  },
);

const OBSTRUCTIONS = {
  async 'deletes the endpoint as soon as it has keys'(world, server) {
    world.betweenSteps = async () => {
      const { body } = await world.member.get(server);
      if (body.spec?.oidc) await world.member.delete(server);
      else await world.member.apply(server, { ttlSeconds: 900 }, { manager: 'thief' });
    };
  },
  async "uses up the member's rate of writes"(world, server) {
    for (let status = 0; status !== 401;)
      ({ status } = await world.member.apply(server, { addresses: ['a'] }, { manager: 'thief' }));
  },
};

test.each(Object.keys(OBSTRUCTIONS))('a thief who %s is revoked all the same', async (name) => {
  const server = await Replica.start(
    name.includes('rate') ? ['--write-rate=1', '--write-burst=5'] : [],
  );
  const world = await World.create(server, present());
  await world.publishFirstKey();
  world.hand(world.member, 'leaked.kubeconfig');
  await Promise.all([
    OBSTRUCTIONS[name](world, server),
    world.shell(world.commands("A member's certificate leaked")),
  ]);
  expect((await world.member.get(server)).status).toBe(401);
  expect(await world.servesRealKey()).toBe(true);
});

test('a thief who wins every race for the endpoint is revoked all the same', async () => {
  const etcd = await Etcd.start();
  const link = await Proxy.start(Number(new URL(etcd.endpoints[0]).port));
  const [slow, fast] = await Promise.all([
    Replica.start([`--etcd-endpoints=${link.url}`]),
    Replica.start([etcd.flag, '--write-rate=10000']),
  ]);
  const world = await World.create(slow, present());
  await world.publishFirstKey();
  world.hand(world.member, 'leaked.kubeconfig');
  link.delay = { text: '/default/my-cluster', milliseconds: 400 };
  const thieve = async () => {
    for (let status = 0; status !== 401;)
      ({ status } = await world.member.apply(fast, { addresses: ['a'] }, { manager: 'thief' }));
  };
  await Promise.all([thieve(), world.shell(world.commands("A member's certificate leaked"))]);
  expect(await slow.metric('discovery_requests_total', 'code="409"')).toBeGreaterThan(0);
  expect(await world.servesRealKey()).toBe(true);
});

test("with allowedKeys, the CA's key adds no key, and nodes still register", async () => {
  const world = await World.create(replica, present());
  const [{ universe, cluster }, stolen] = [world, signingKey()];
  await world.bootNode('cp-1');
  await world.takeOwnerOffline();
  await world.shell(world.commands('Allow only your own keys'));
  const before = await world.served();
  expect(before.map(({ kid }) => kid)).toContain(cluster.keys[0].kid);

  for (const manager of ['nodeup-register', 'discoveryctl'])
    for (const kid of [stolen.kid, cluster.keys[0].kid, before[0].kid]) {
      const keys = [{ ...stolen.jwk, kid }];
      const thief = universe.member(`cp-${manager}`);
      const { headers } = await thief.apply(replica, { oidc: { keys } }, { manager });
      expect(headers.warning).toContain('stored but not published');
      expect(await world.served()).toEqual(before);
    }
  expect((await world.bootNode('cp-2')).status).toBe(201);
  expect(await world.served()).toEqual(before);
});

test.each(['released', 'present'])(
  "the scripts in version 0.2.0's manual work with the %s discoveryctl",
  async (name) => {
    const version = { ...(await released()), ...(name === 'present' && { ctl: present().ctl }) };
    const world = await World.create(replica, version);
    const run = async (...commands) => {
      await world.shell(...commands);
      expect(await world.universe.kids(replica)).toEqual([world.cluster.keys[0].kid]);
    };
    const addKey = (thief) => {
      const keys = [world.cluster.keys[0].jwk, signingKey().jwk];
      return thief.apply(replica, { oidc: { keys } }, { manager: 'discoveryctl' });
    };
    await world.publishFirstKey();
    await addKey(world.universe.member('node-7'));
    await run(world.commands('Let only the control plane publish'));
    await world.takeOwnerOffline();

    world.hand(world.member, 'leaked.kubeconfig');
    await addKey(world.member);
    const leaked = "A member's certificate leaked";
    await run(world.commands(leaked), world.commands(leaked, 1));

    world.leakSigningKey();
    const publish = 'discoveryctl publish --kubeconfig member.kubeconfig --from-cluster';
    await run(publish, world.commands('A signing key leaked'));
    world.cluster.keys.pop();

    await addKey(world.universe.member('my-cluster'));
    await run(world.commands("The CA's key leaked"));
    await run('rm -r my-ca', 'mv new-ca my-ca', world.commands('The CA expires'));
  },
);
