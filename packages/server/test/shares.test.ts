// No universe can take all of anything, and a refusal blames the right party.
import { EventEmitter } from 'node:events';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { InFlightLimit, OWNERS } from '../src/fairness/in-flight-limit.js';
import { Scheduler } from '../src/fairness/scheduler.js';
import { StreamBudget } from '../src/fairness/stream-budget.js';
import { EventStream } from '../src/kube/watch/event-stream.js';
import { checkRoomForWatch } from '../src/kube/watch/room.js';
import { Policies } from '../src/revocation/policies.js';
import { Transaction } from '../src/registry/transaction.js';
import { ChainVerifier } from '../src/transport/chain-verifier.js';

function untilRefused(take) {
  for (let taken = 0; ; taken++) {
    try {
      take(taken);
    } catch (error) {
      expect(error.code).toBe(429);
      return taken;
    }
  }
}

test("a universe's members get half of the slots, its owners a tenth, and quiet tenants the last", () => {
  const limit = new InFlightLimit(DEFAULT_LIMITS, 'maxUploadsInFlight', 'writes');
  const taken = ['a', `${OWNERS}a`, 'b'].map((tenant) => untilRefused(() => limit.enter(tenant)));
  expect(taken).toEqual([100, 20, 60]);
  expect(limit.shutsOut('c', 3)).toBe(false);
  expect(untilRefused((index) => limit.enter(`quiet-${index}`))).toBe(20);
  expect([limit.shutsOut('c', 1), limit.shutsOut('a', 1)]).toEqual([true, false]);
});

test.each([
  [{}, 5000, 15_000],
  [{ maxWatches: 4000, maxConnections: 5000 }, 2000, 4000],
  [{ maxConnections: 100 }, 45, 90],
  [{ maxWatches: 1 }, 1, 1],
])('with %o, a universe may have %d of %d watches', (changes, inUniverse, inAll) => {
  const limits = { ...DEFAULT_LIMITS, ...changes };
  expect(untilRefused((count) => checkRoomForWatch(limits, count, count))).toBe(inUniverse);
  expect(untilRefused((count) => checkRoomForWatch(limits, 0, count))).toBe(inAll);
});

test.each([
  [0, false, 'behind other requests', 'busy'],
  [0, true, 'behind other requests', 'busy'],
  [60_000, false, 'for etcd', 'storage'],
])(
  'a late write, %d ms after etcd last answered (dry run: %s), waited too long %s',
  async (silence, dryRun, blame, refusal) => {
    const parts = {
      cache: {
        get confirmedAt() {
          return Date.now() - silence;
        },
        reach: async () => undefined,
        sync: () => Promise.reject(new Error('etcd was asked with no time left')),
      },
      scheduler: { take: async () => undefined },
    };
    const target = { kind: {}, dryRun, deadline: Date.now() };
    await expect(new Transaction(parts, {}, target, 'key').read()).rejects.toMatchObject({
      code: 503,
      message: `the write waited too long ${blame}; nothing was written: try again`,
      options: { refusal },
    });
  },
);

test('a large policy counts as costly whenever it would have to be parsed', () => {
  const itemWith = (count) => {
    const revoked = Array.from({ length: count }, (_, index) => ({ name: `member-${index}` }));
    const value = JSON.stringify({ version: 1, object: { metadata: {}, spec: { revoked } } });
    return { value, bytes: value.length, revision: 1, note: {} };
  };
  const items = { small: itemWith(1), a: itemWith(1000), b: itemWith(1000) };
  const view = { root: 'policies/', partition: (universe) => ({ get: () => items[universe] }) };
  const policies = new Policies(view, { policyCacheBytes: 4 * items.a.bytes });
  const costly = () => ['none', 'small', 'a', 'b'].filter((each) => policies.isCostly(each));
  expect(costly()).toEqual(['a', 'b']);
  policies.rulesOf('a');
  expect(costly()).toEqual(['b']);
  policies.rulesOf('b');
  expect(costly()).toEqual(['a']);
});

test("a write does not wait behind its own universe's watchers", async () => {
  const [scheduler, budget] = [new Scheduler(), new StreamBudget(Infinity, () => undefined)];
  let sent = 0;
  const watches = Array.from({ length: 1000 }, () => {
    const response = Object.assign(new EventEmitter(), {
      write: () => sent++,
      end: () => undefined,
    });
    const watcher = new EventStream(budget.open(response, 'u'), { tenant: 'u' }, 0);
    watcher.end();
    return watcher.run({ events: [Buffer.from('event')], length: 1 }, scheduler);
  });
  await scheduler.take('u');
  expect(sent).toBeLessThanOrEqual(1);
  await Promise.all(watches);
  expect(sent).toBe(1000);
});

test('clients without a certificate do not wait ahead of a chain from their address', async () => {
  const scheduler = new Scheduler();
  const verifier = new ChainVerifier(DEFAULT_LIMITS, scheduler);
  const proofs = [undefined, undefined, Buffer.from('chain')].map((raw) => {
    const socket = Object.assign(new EventEmitter(), {
      remoteAddress: '192.0.2.1',
      ssl: { verifyError: () => (raw ? null : { code: 'UNABLE_TO_GET_ISSUER_CERT' }) },
      getPeerCertificate: () => ({ raw }),
      getPeerX509Certificate: () => raw && { raw },
    });

    return verifier.proofOf(socket);
  });
  expect(scheduler.waiting).toBe(1);
  expect((await Promise.all(proofs)).map(({ holder }) => holder)).toEqual(Array(3).fill(undefined));
});
