// The scheduler on a clock that moves only by the work that is done.
import { EventEmitter } from 'node:events';
import { setImmediate as nextRound } from 'node:timers/promises';
import { afterEach, expect, test, vi } from 'vitest';
import { Readers } from '../src/fairness/readers.js';
import { Scheduler } from '../src/fairness/scheduler.js';
import { ClientGone } from '../src/fairness/waiters.js';

afterEach(() => vi.restoreAllMocks());

/** A scheduler beside readers who take `readCost` of every round until `stop` is called. */
function besideReaders(readCost) {
  const scheduler = new Scheduler();
  const time = { now: 0, read: 0, rounds: 0 };
  let stopped = false;
  vi.spyOn(performance, 'now').mockImplementation(() => time.now);
  const round = () => {
    time.rounds++;
    time.now += readCost;
    time.read += readCost;
    if (readCost > 0) scheduler.readers.note();
    if (!stopped) setImmediate(round);
  };
  setImmediate(round);
  const step = (name, cost) => scheduler.take(name).then(() => void (time.now += cost));
  const flood = (name, count, cost) =>
    Promise.all(Array.from({ length: count }, () => step(name, cost)));
  return { time, step, flood, stop: () => (stopped = true) };
}

test.each([0.2, 1, 4])(
  'beside a flood of steps of %d ms, readers get most of the thread, and the steps still finish',
  async (cost) => {
    const { time, flood, stop } = besideReaders(1);
    await flood('flood', 200 / cost, cost);
    stop();
    expect(time.read / time.now).toBeGreaterThan(0.9);
    expect(time.read / time.now).toBeLessThan(0.98);
  },
);

test('many busy tenants together still leave readers half of the thread', async () => {
  const { time, flood, stop } = besideReaders(1);
  await Promise.all(Array.from({ length: 100 }, (_, tenant) => flood(`${tenant}`, 20, 0.2)));
  stop();
  expect(time.read / time.now).toBeGreaterThan(0.5);
});

test.each([0, 1, 50])(
  "with %d ms of reads in each round, a quiet tenant's step waits two rounds at most, whoever floods",
  async (readCost) => {
    const { time, step, flood, stop } = besideReaders(readCost);
    await flood('flood', 20, 3);
    const flooded = flood('flood', 30, 3);
    const before = time.rounds;
    for (let steps = 0; steps < 10; steps++) await step('owner', 2);
    expect(time.rounds - before).toBeLessThanOrEqual(20);
    await flooded;
    stop();
  },
);

test('with no readers, a flood sits no round out', async () => {
  const { time, flood, stop } = besideReaders(0);
  await flood('flood', 200, 1);
  stop();
  expect(time.rounds).toBeLessThan(205);
});

test.each([
  { reading: 0.04, lingering: 0.01 },
  { reading: 8, lingering: 2 },
  { reading: 60, lingering: 5 },
])('after $reading ms of reads, readers count as busy for $lingering ms', (row) => {
  const readers = new Readers();
  readers.note();
  expect(readers.areBusy(row.reading)).toBe(true);
  expect(readers.areBusy(0.9 * row.lingering)).toBe(true);
  expect(readers.areBusy(0.2 * row.lingering)).toBe(false);
});

const newClient = () => Object.assign(new EventEmitter(), { destroyed: false });

test('a round answers a bounded number of reads, and the rest follow in order', async () => {
  const readers = new Readers();
  const answered = [];
  for (let read = 0; read < 1000; read++) {
    if (readers.tryTake()) answered.push(read);
    else readers.wait(() => answered.push(read), newClient());
  }
  for (let before = 0; before < 1000; await nextRound()) {
    expect(answered.length - before).toBeLessThanOrEqual(48);
    before = answered.length;
  }
  expect(answered).toEqual(Array.from({ length: 1000 }, (_, read) => read));
  expect(readers.tryTake()).toBe(true);
});

test('a closed connection leaves nothing in a queue, and an open one keeps no listener', async () => {
  const scheduler = new Scheduler();
  const [leaving, staying] = [newClient(), newClient()];
  const steps = [leaving, staying].map((client) => scheduler.take('pages', client));
  scheduler.readers.wait(() => undefined, leaving);
  expect(scheduler.waiting).toBe(3);
  Object.assign(leaving, { destroyed: true }).emit('close');
  expect(scheduler.waiting).toBe(1);
  await expect(steps[0]).rejects.toThrow(ClientGone);
  await expect(scheduler.take('pages', leaving)).rejects.toThrow(ClientGone);
  await steps[1];
  expect([scheduler.waiting, staying.listenerCount('close')]).toEqual([0, 0]);
});
