import { PassThrough } from 'node:stream';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { MemoryStore } from '#store';
import { put } from '../../store/test/support.js';
import { Clock } from '../src/clock/clock.js';
import { Log } from '../src/telemetry/log.js';
import { Metrics } from '../src/telemetry/metrics.js';

const DAY = 86_400_000;
const START = 1_800_000_000_000;

// Replicas take turns on one simulated time, each seeing it with its own error.
let store, elapsed, acting;
beforeEach(() => {
  [store, elapsed, acting] = [new MemoryStore(), 0, undefined];
  vi.spyOn(performance, 'now').mockImplementation(() => elapsed);
  vi.spyOn(Date, 'now').mockImplementation(() => START + elapsed + (acting?.error ?? 0));
});
afterEach(() => vi.restoreAllMocks());

async function start(error = 0) {
  const [stream, metrics] = [new PassThrough(), new Metrics()];
  const clock = new Clock({ log: new Log('info', 'json', stream), metrics });
  const replica = {
    error,
    task: clock.follow(store),
    /** How far its cautious time is from the true one. */
    cautious: () => ((acting = replica), clock.cautiousNow() - START - elapsed),
    latest: () => ((acting = replica), clock.latestNow() - START - elapsed),
    async skew() {
      acting = replica;
      const gauge = metrics.registry.getSingleMetric('discovery_clock_skew_seconds');
      return (await gauge.get()).values[0].value;
    },
    async messages() {
      await new Promise(setImmediate);
      return String(stream.read() ?? '').match(/(?<="message":")[^"]+/g) ?? [];
    },
  };
  await new Promise(setImmediate);
  return replica;
}

async function run(seconds, ...replicas) {
  for (let second = 0; second < seconds; second++) {
    for (acting of replicas) {
      elapsed += 1000 / replicas.length;
      await acting.task.run();
    }
  }
}

test('clocks that agree are plain time at every moment, and cost a write a minute', async () => {
  const replicas = [await start()];
  await run(100, ...replicas);
  replicas.push(await start(300));
  const commit = vi.spyOn(store, 'commit');
  for (let second = 0; second < 300; second++) {
    for (const each of replicas) expect(each.cautious()).toBe(each.error);
    await run(1, ...replicas);
    if (second === 5) commit.mockClear();
  }
  expect(commit).toHaveBeenCalledTimes(2 * 4);
  for (const each of replicas) {
    expect(Math.abs(await each.skew())).toBeLessThanOrEqual(0.3);
    expect(await each.messages()).toEqual([]);
  }
});

test('a replica that starts two days fast never runs ahead of the other, and both warn', async () => {
  const right = await start();
  await run(30, right);
  const fast = await start(2 * DAY);
  for (let second = 0; second < 400; second++) {
    expect(fast.cautious()).toBeLessThanOrEqual(0);
    expect(fast.cautious()).toBeGreaterThanOrEqual(second < 5 ? -60_000 : -1000);
    expect(right.cautious()).toBe(0);
    await run(1, right, fast);
  }
  expect(Math.abs((await fast.skew()) - 2 * 86_400)).toBeLessThanOrEqual(1);
  expect(Math.abs((await right.skew()) + 2 * 86_400)).toBeLessThanOrEqual(1);
  for (const each of [right, fast]) expect(await each.messages()).toEqual(['clock skew']);
});

test('a jump of the clock shows at once, and so does its repair', async () => {
  const [a, b] = [await start(), await start()];
  await run(10, a, b);
  a.error = 5000;
  expect(a.cautious()).toBeLessThanOrEqual(0);
  await run(2, a, b);
  expect(await b.skew()).toBeLessThanOrEqual(-4);
  a.error = 0;
  await run(2, a, b);
  expect([a.cautious(), await a.skew(), await b.skew()]).toEqual([0, 0, 0]);
  expect(await b.messages()).toEqual(['clock skew', 'clocks agree again']);
});

test('a slow replica is remembered through an outage, and forgotten once it has stopped', async () => {
  const [right, slow] = [await start(), await start(-5000)];
  await run(10, right, slow);
  elapsed += 3_600_000;
  await run(1, slow, right);
  expect(right.cautious()).toBeLessThanOrEqual(-5000);
  await run(250, right);
  expect([right.cautious(), await right.skew()]).toEqual([0, 0]);
  expect(Object.keys(JSON.parse((await store.get('clocks')).entry.value))).toHaveLength(1);
});

test('a lone replica that starts after a long stop doubts for seconds, and warns of nothing', async () => {
  await run(5, await start());
  elapsed += DAY;
  const again = await start();
  expect(again.cautious()).toBeLessThan(-DAY);
  await run(6, again);
  expect([again.cautious(), await again.messages()]).toEqual([0, []]);
});

test('old stamps that a restore brings back, and junk, are no skew', async () => {
  const [a, b, gone] = [await start(), await start(), await start()];
  await run(10, a, b, gone);
  const { entry: old } = await store.get('clocks');
  await run(400, a, b);
  for (const value of [old.value, 'junk', '{"x":{"time":"1","count":1},"y":null}']) {
    await put(store, 'clocks', value);
    await run(130, a, b);
    expect([a.cautious(), await a.skew(), await a.messages()]).toEqual([0, 0, []]);
  }
});

test('a replica that is a day slow starts no grace period before the true time', async () => {
  const right = await start();
  await run(3, right);
  const slow = await start(-DAY);
  expect(slow.latest()).toBeGreaterThanOrEqual(0);
  await run(10, right, slow);
  expect([slow.latest() >= 0, slow.latest() < 5000, right.latest()]).toEqual([true, true, 0]);
});
