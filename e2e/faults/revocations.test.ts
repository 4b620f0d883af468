// Thieves publish and are revoked while replicas and etcd fail, and go on writing all the while.
import { afterEach, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { founderOf } from '../support/policy.js';
import { cleanUp, waitFor } from '../support/processes.js';
import { Proxy } from '../support/proxy.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { seeded, SEEDS } from './endure.js';
import { revokedKeysStayOut } from './revocations.js';
import { setTimeout as sleep } from 'node:timers/promises';

afterEach(cleanUp);

test('the checker finds a key that comes back, and only that', () => {
  const check = (...reads) =>
    revokedKeysStayOut({
      revocations: [{ kid: 'k', start: 1 }],
      reads: reads.map(([replica, keys], start) => ({ replica, start, keys })),
    });
  expect(check([0, []], [0, ['k']], [0, []], [1, ['k']], [1, []])).toEqual([]);
  expect(check([0, ['k']], [0, []], [0, ['k']])).toEqual(['replica 0 served k again']);
});

test.each(SEEDS)(
  'a revoked key stays out under faults, seed %i',
  { timeout: 300_000 },
  async (seed) => {
    const random = seeded(seed);
    const etcd = await Etcd.start();
    const proxies = [
      await Proxy.start(etcd.members[0].port),
      await Proxy.start(etcd.members[0].port),
    ];
    const replicas = await Promise.all(
      proxies.map(({ url }) => Replica.start([`--etcd-endpoints=${url}`, '--write-burst=100000'])),
    );
    const universe = new Universe();
    const [owner, anchor] = [founderOf(universe), signingKey()];
    const honest = universe.member('honest');
    // Large enough that its documents are built in turns, between which the policy can change.
    for (const namespace of 'abc')
      await honest.apply(
        replicas[0],
        { addresses: ['x'.repeat(100_000)], oidc: { keys: [anchor.jwk] } },
        { namespace },
      );

    const history = { reads: [], revocations: [] };
    const thieves = [];
    let going = true;
    const loop = async (work) => {
      for (; going; await sleep(10)) await work().catch(() => undefined);
    };
    const loops = replicas.flatMap((server, replica) => [
      loop(async () => {
        const start = performance.now();
        history.reads.push({ replica, start, keys: await universe.kids(server) });
      }),
      loop(async () => {
        const { member, spec } = thieves[Math.floor(Math.random() * thieves.length)];
        await member.apply(server, spec, { timeout: 10_000 });
      }),
    ]);
    const everyoneServes = (test) => {
      const since = performance.now();
      return waitFor('every replica', () =>
        replicas.every((_, replica) =>
          history.reads.some(
            (read) => read.replica === replica && read.start > since && test(read.keys),
          ),
        ),
      );
    };

    // Each is given the replica to harm, and a function that revokes through the other.
    const faults = [
      async (victim, revoke) => {
        proxies[victim].block();
        await revoke();
        await etcd.compact();
        proxies[victim].blocked = false;
      },
      async (victim, revoke) => {
        replicas[victim].process.signal('SIGSTOP');
        await revoke();
        replicas[victim].process.signal('SIGCONT');
      },
      async (victim, revoke) => {
        await revoke();
        await replicas[victim].process.kill();
        await replicas[victim].up();
      },
      async (_victim, revoke) => {
        const revoking = revoke();
        await etcd.kill();
        await etcd.up();
        await revoking;
      },
    ];
    const revoked = [];
    for (const fault of faults.toSorted(() => random() - 0.5)) {
      const [member, { jwk, kid }] = [universe.member(`thief-${thieves.length}`), signingKey()];
      thieves.push({ member, spec: { oidc: { keys: [jwk] } } });
      await everyoneServes((keys) => keys.includes(kid));
      const victim = Math.floor(random() * 2);
      revoked.push({ key: member.chain[0].id });
      history.revocations.push({ kid, start: performance.now() });
      await fault(victim, () =>
        waitFor(
          'the revocation',
          async () => (await owner.set(replicas[1 - victim], { revoked })).status < 300,
        ),
      );
      await everyoneServes((keys) => !keys.includes(kid));
    }
    going = false;
    await Promise.all(loops);
    expect(revokedKeysStayOut(history)).toEqual([]);
    const first = history.revocations[0].start;
    expect(
      history.reads.filter(({ start, keys }) => start > first && !keys.includes(anchor.kid)),
    ).toEqual([]);
  },
);
