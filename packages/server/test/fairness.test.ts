import { EventEmitter } from 'node:events';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { addressGroup } from '../src/fairness/address.js';
import { InFlightLimit } from '../src/fairness/in-flight-limit.js';
import { RateLimiter } from '../src/fairness/rate-limiter.js';
import { Scheduler } from '../src/fairness/scheduler.js';
import { StreamBudget } from '../src/fairness/stream-budget.js';
import { ChainVerifier } from '../src/transport/chain-verifier.js';

test('a tenant with one step to do does not wait behind the queue of another', async () => {
  const scheduler = new Scheduler();
  const order = [];
  await Promise.all(
    [...Array(200).fill('flood'), 'quiet'].map((tenant) =>
      scheduler.take(tenant).then(() => order.push(tenant)),
    ),
  );
  expect([order.indexOf('quiet'), order.length]).toEqual([1, 201]);
});

test('work in flight goes up to its limit, half of it for one tenant, and frees a slot on failure too', async () => {
  const limit = new InFlightLimit(
    { ...DEFAULT_LIMITS, maxReadsInFlight: 4 },
    'maxReadsInFlight',
    'reads',
  );
  const rejecters = [];
  const hold = (tenant) =>
    limit.run(tenant, () => new Promise((_, reject) => rejecters.push(reject)));
  const [first] = [hold('a'), hold('a')];
  await expect(hold('a')).rejects.toThrow('half of the limit');
  void [hold('b'), hold('b')];
  await expect(hold('c')).rejects.toThrow('the limit is 4 (--max-reads-in-flight)');
  rejecters[0](new Error('failed'));
  await expect(first).rejects.toThrow('failed');
  expect(await limit.run('a', async () => 'served')).toBe('served');
});

test('chains wait for verification up to the limit, and the next gets 429', async () => {
  const chainVerifier = new ChainVerifier(
    { ...DEFAULT_LIMITS, maxChainsWaiting: 3 },
    new Scheduler(),
  );
  const codes = [1, 2, 3, 4].map((host) => {
    const certificate = { raw: Buffer.from([host]) };
    const socket = {
      remoteAddress: `127.0.0.${host}`,
      on: () => undefined,
      off: () => undefined,
      getPeerCertificate: () => certificate,
      getPeerX509Certificate: () => certificate,
    };
    return chainVerifier
      .proofOf(socket)
      .then(({ fault }) => [fault.code, false])
      .catch(({ code, message }) => [code, message.includes('--max-chains-waiting')]);
  });
  expect(await Promise.all(codes)).toEqual([
    ['malformed', false],
    ['malformed', false],
    ['malformed', false],
    [429, true],
  ]);
});

test('a member gets a burst of 500 writes, then 50 a second', () => {
  const limiter = new RateLimiter(DEFAULT_LIMITS, {
    what: 'writes',
    rate: 'writeRate',
    burst: 'writeBurst',
  });
  for (const [now, allowed] of [
    [0, 500],
    [1000, 50],
    [100_000, 500],
  ]) {
    for (let i = 0; i < allowed; i++) limiter.take('member', 1, now);
    expect(() => limiter.take('member', 1, now)).toThrow('the limit is 50/s (--write-rate)');
  }
});

test.each([
  ['192.0.2.1', '192.0.2.1'],
  ['::ffff:192.0.2.1', '192.0.2.1'],
  ['2001:db8:1:2:3:4:5:6', '2001:db8:1:2::/64'],
  ['2001:db8::1', '2001:db8:0:0::/64'],
  ['2001::3:4:5:6:7', '2001:0:0:3::/64'],
])('%s counts as %s', (address, group) => {
  expect(addressGroup(address)).toBe(group);
});

test('past the budget the stalled answer is cut, and not the reading one that passed it', async () => {
  const cut = [];
  const unread = new StreamBudget(1000, ({ tenant }) => cut.push(tenant));
  const response = () =>
    Object.assign(new EventEmitter(), {
      writableNeedDrain: true,
      writableLength: 0,
      destroy() {
        this.emit('close');
      },
    });
  const [reading, stalled] = ['reading', 'stalled'].map((name) => unread.open(response(), name));
  stalled.hold(990);
  // Both have just been written to, but the reading one later.
  void stalled.drained();
  void reading.drained();
  await expect.poll(() => unread.stalled.size).toBe(2);
  reading.hold(100);
  expect([cut, unread.total]).toEqual([['stalled'], 100]);
});
