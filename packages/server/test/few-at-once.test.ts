import { setImmediate as nextRound } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { FewAtOnce } from '../src/fairness/keyed-mutex.js';

test('a task never waits behind a slow one while a slot is free', async () => {
  const few = new FewAtOnce();
  void few.run('slow', () => new Promise(() => undefined));
  const done = [];
  for (let index = 0; index < 12; index++) {
    void few.run(`tenant-${index}`, async () => done.push(index));
    await nextRound();
  }
  expect(done).toHaveLength(12);
});

test('four tasks run at once, one of each tenant, and a failure frees its slot', async () => {
  const few = new FewAtOnce();
  const [started, fail] = [[], []];
  const results = [...'aabcde'].map((tenant) =>
    few.run(tenant, () => new Promise((_, reject) => (started.push(tenant), fail.push(reject)))),
  );
  await nextRound();
  expect(started).toEqual([...'abcd']);
  fail[1](new Error('failed'));
  await expect(results[2]).rejects.toThrow('failed');
  await nextRound();
  expect(started).toEqual([...'abcde']);
});
