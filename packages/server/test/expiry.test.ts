import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { Cache, MemoryStore } from '#store';
import { TYPE } from '../../../e2e/support/universe.js';
import { put } from '../../store/test/support.js';
import { Scheduler } from '../src/fairness/scheduler.js';
import { KeyRecorder } from '../src/key-history/recorder.js';
import { Expiry, isDue, nextPulse } from '../src/registry/expiry.js';
import { RecordIndex } from '../src/registry/record-index.js';
import { Registry } from '../src/registry/registry.js';
import { createViews } from '../src/registry/views.js';
import { Policies } from '../src/revocation/policies.js';
import { Log } from '../src/telemetry/log.js';
import { Metrics } from '../src/telemetry/metrics.js';

/** The first of these pulses, in seconds, at which an object with 10 s to live from 0 is due. */
function dueAt(seconds) {
  let pulse;
  return seconds.find((second) =>
    isDue(
      { ttl: { lastSeen: 0, milliseconds: 10_000 } },
      (pulse = nextPulse(pulse, second * 1000)),
    ),
  );
}
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

test.each([
  ['without a break', range(0, 99), 15],
  ['after a silence too short to be an outage', [...range(0, 4), ...range(7, 99)], 15],
  ['after an outage, with its whole time again', [...range(0, 4), ...range(50, 99)], 65],
  [
    'never, while clocks disagree',
    range(0, 99).map((second) => second + (second % 2) * 20),
    undefined,
  ],
])('an object is due %s', (_name, seconds, expected) => {
  expect(dueAt(seconds)).toBe(expected);
});

test('a heartbeat that lands during a sweep saves the object', async () => {
  const store = new MemoryStore();
  const views = createViews(DEFAULT_LIMITS);
  const view = views.endpoints;
  const cache = new Cache(store, {
    views: [view],
    onLoad() {},
    onError() {},
  });
  const log = new Log('error', 'json', process.stderr);
  const notes = new RecordIndex([view], log);
  const keyRecorder = new KeyRecorder({
    store,
    views,
    limits: DEFAULT_LIMITS,
    log,
    storedBytes: () => 0,
    now: Date.now,
  });
  const registry = new Registry({
    store,
    cache,
    views,
    keyRecorder,
    scheduler: new Scheduler(),
    log,
  });
  const policies = new Policies(views.policies, DEFAULT_LIMITS);
  const expiry = new Expiry(store, notes, registry, policies, new Metrics());
  cache.start();

  const record = (name, lastSeen) =>
    JSON.stringify({
      version: 1,
      keys: [],
      object: { ...TYPE, metadata: { name, namespace: 'ns' }, spec: { ttlSeconds: 1, lastSeen } },
    });
  await put(store, 'pulse', JSON.stringify({ since: 0, at: Date.now() }));
  for (const name of ['dead', 'racer'])
    await put(store, `v1/u/ns/${name}`, record(name, '2020-01-01T00:00:00Z'));
  await cache.sync('u', Date.now() + 30_000);

  const commit = store.commit.bind(store);
  store.commit = async (write) => {
    if (write.key.endsWith('racer'))
      await commit({ ...write, value: record('racer', new Date().toISOString()) });
    return commit(write);
  };
  await expiry.sweep();
  expect([...view.items()].map(({ key }) => key)).toEqual(['v1/u/ns/racer']);
  cache.stop();
});
