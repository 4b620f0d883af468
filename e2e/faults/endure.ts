// Runs a workload through faults, and holds its history to every checker.
import { afterAll, expect } from 'vitest';
import { CHECKERS } from './checkers.js';

const first = Number(process.env.SOAK_SEED ?? 1);
export const SEEDS = Array.from(
  { length: Number(process.env.SOAK_ROUNDS ?? 1) },
  (_, round) => first + round,
);

/** Park and Miller's generator. A seed fixes the faults and their order, though not their timing. */
export function seeded(seed) {
  let state = seed * 7919;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

const totals = {};
afterAll(() => console.log(`fault suite: ${JSON.stringify(totals)}`));

/** @param faults Functions by name. Each runs once, in a random order. */
export async function endure(workload, etcd, faults, random) {
  const order = Object.entries(faults)
    .map((fault) => [random(), fault])
    .sort(([a], [b]) => a - b);
  await workload.start();
  try {
    await workload.progress(undefined, 40);
    for (const [, [name, inflict]] of order) {
      await inflict()
        .then(() => workload.progress())
        .catch((cause) => Promise.reject(new Error(`no recovery from: ${name}`, { cause })));
    }
  } catch (error) {
    Object.assign(workload, { writing: false, observing: false });
    throw error;
  }
  const history = await workload.finish(etcd);

  expect(workload.surprises).toEqual([]);
  for (const [name, check] of Object.entries(CHECKERS))
    expect(check(history).slice(0, 10), name).toEqual([]);

  const writes = (outcome) => history.writes.filter((write) => write.outcome === outcome).length;
  const counts = {
    faults: order.length,
    acknowledgedWrites: writes('acknowledged'),
    refusedWrites: writes('refused'),
    unknownWrites: writes('unknown'),
    consistentReads: history.reads.length,
    watchEvents: history.watches.flatMap(({ events }) => events).length,
    publicReads: history.publicReads.filter(({ status }) => status === 200).length,
  };
  for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
  // Checkers pass an empty history too.
  for (const name of ['acknowledgedWrites', 'consistentReads', 'watchEvents', 'publicReads'])
    expect(counts[name], name).toBeGreaterThan(50);
}
