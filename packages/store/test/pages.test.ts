import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { pagesOf } from '../src/cache/pages.js';

/** Reads these keys from a store that, like etcd, counts the rest of the range for each page. */
async function load(keys) {
  const indexAfter = (key) => {
    let [low, high] = [0, keys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      [low, high] = keys[middle] <= key ? [middle + 1, high] : [low, middle];
    }
    return low;
  };
  const result = { read: [], counted: 0, calls: 0 };
  const range = async ({ after = '', upTo = '\xff', limit }) => {
    const [from, to] = [indexAfter(after), indexAfter(upTo)];
    const entries = keys.slice(from, Math.min(to, from + limit)).map((key) => ({ key, value: '' }));
    result.counted += to - from;
    result.calls++;
    return { entries, remaining: to - from - entries.length };
  };
  for await (const { entries } of pagesOf({ range }, 'k/', 1))
    for (const { key } of entries) result.read.push(key);
  return result;
}

const hashed = (count) =>
  Array.from({ length: count / 10 }, (_, i) => createHash('sha256').update(`${i}`).digest('hex'))
    .flatMap((hash) => [...'0123456789'].map((digit) => `k/${hash}/${digit}`))
    .sort();

test.each([100, 5000, 20_000, 300_000])(
  'a load of %d keys reads each once, and the store counts each a bounded number of times',
  async (count) => {
    const keys = hashed(count);
    const { read, counted, calls } = await load(keys);
    expect(read.join()).toBe(keys.join());
    expect(counted / count).toBeLessThan(10);
    expect(calls).toBeLessThanOrEqual(1 + count / 250);
  },
);

test("keys that are no hashes, or are the parts' own ends, are read once too", async () => {
  const named = Array.from({ length: 9000 }, (_, index) => `k/c-${index}`);
  const keys = [...named, 'k/', 'k/d', 'k/f', 'k/z', 'k/é'].sort();
  expect((await load(keys)).read).toEqual(keys);
});
