import { afterEach, expect, test, vi } from 'vitest';
import { Scheduler } from '../src/fairness/scheduler.js';

afterEach(() => vi.restoreAllMocks());

/** On a clock that moves only by the work that is done: the rounds it took, and the readers' share. */
async function flood(stepCost, readCost, untimed = {}) {
  const scheduler = new Scheduler();
  let [now, read, rounds, done] = [0, 0, 0, false];
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const round = () => {
    rounds++;
    now += readCost;
    read += readCost;
    if (readCost > 0) scheduler.readers.noteRead();
    if (!done) setImmediate(round);
  };
  setImmediate(round);
  await Promise.all(
    Array.from({ length: 200 }, (_, index) =>
      scheduler.take(`tenant-${index % 4}`).then(() => {
        now += stepCost;
        // As the next request or connection of a client that has just been answered.
        setImmediate(() => {
          for (const [work, cost] of Object.entries(untimed)) {
            now += cost;
            scheduler.readers.charge(work);
          }
        });
      }),
    ),
  );
  done = true;
  return { rounds, share: read / now };
}

test.each([0.2, 1, 4])(
  'beside steps of %d ms, readers get most of the thread, and the steps still finish',
  async (stepCost) => {
    const { share } = await flood(stepCost, 0.3);
    expect(share).toBeGreaterThan(0.7);
    expect(share).toBeLessThan(0.95);
  },
);

test.each([{ request: 0.2 }, { request: 0.2, connection: 2 }])(
  'what members cost outside their turns is owed to readers too: %o',
  async (untimed) => {
    expect((await flood(0.02, 0.1, untimed)).share).toBeGreaterThan(0.75);
  },
);

test('a request waits only while readers are there and are owed time', () => {
  const { readers } = new Scheduler();
  readers.charge('request');
  expect(readers.isOwed).toBe(false);
  readers.noteRead();
  expect(readers.isOwed).toBe(true);
  expect([readers.claimRound(0), readers.isOwed]).toEqual([true, true]);
  expect([readers.claimRound(0), readers.isOwed]).toEqual([false, false]);
  readers.noteRead();
  expect([readers.claimRound(10), readers.isOwed]).toEqual([false, false]);
});

test('with no readers, members sit no round out', async () => {
  expect((await flood(1, 0)).rounds).toBeLessThan(205);
});

test.each([
  { reading: 0.04, waited: 0.01 },
  { reading: 8, waited: 2 },
  { reading: 60, waited: 5 },
])('after $reading ms of reads, members wait in a gap for $waited ms', ({ reading, waited }) => {
  const { readers } = new Scheduler();
  readers.charge('turn', 19.9);
  readers.noteRead();
  const gap = 20 + reading;
  expect(readers.claimRound(gap)).toBe(true);
  expect(readers.claimRound(gap + 0.9 * waited)).toBe(true);
  expect(readers.claimRound(gap + 1.1 * waited)).toBe(false);
});
