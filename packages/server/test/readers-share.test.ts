import { afterEach, expect, test, vi } from 'vitest';
import { Turns } from '../src/fairness/turns.js';

afterEach(() => vi.restoreAllMocks());

/** On a clock that moves only by the work that is done: the rounds it took, and the readers' share. */
async function flood(stepCost, readCost) {
  const turns = new Turns();
  let [now, read, rounds, done] = [0, 0, 0, false];
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const round = () => {
    rounds++;
    now += readCost;
    read += readCost;
    if (readCost > 0) turns.readers.noteRead();
    if (!done) setImmediate(round);
  };
  setImmediate(round);
  await Promise.all(
    Array.from({ length: 200 }, (_, index) =>
      turns.take(`tenant-${index % 4}`).then(() => (now += stepCost)),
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
    expect(share).toBeLessThan(0.9);
  },
);

test('with no readers, members sit no round out', async () => {
  expect((await flood(1, 0)).rounds).toBeLessThan(205);
});
