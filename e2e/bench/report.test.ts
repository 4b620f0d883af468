import { expect, test } from 'vitest';
import { ratioOf } from '../../bench/measure.js';
import { KEY_WORKS, splitRows, verdictOf } from '../../bench/report.js';

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

test("a ratio is taken within each round, so that a slow round's figures cancel out", () => {
  expect(ratioOf({ ours: [20, 2, 30], baseline: [10, 1, 30] }).value).toBe(2);
});

// The ranks are those of the sign test, at 95%.
test.each([
  [5, undefined],
  [6, [1, 6]],
  [9, [2, 8]],
  [21, [6, 16]],
])('the range of %d rounds is %o', (count, range) => {
  expect(ratioOf({ ours: upTo(count), baseline: 1 }).range).toEqual(range);
});

test.each([
  [{ atLeast: 2 }, 'met'],
  [{ atLeast: 3 }, 'unsettled'],
  [{ atLeast: 8 }, 'unsettled'],
  [{ atLeast: 9 }, 'missed'],
  [{ atMost: 8 }, 'met'],
  [{ atMost: 1 }, 'missed'],
])('a range of 2 to 8 against %o is %s', (target, verdict) => {
  expect(verdictOf({ ours: upTo(9), baseline: 1, target })).toBe(verdict);
});

test('the page opens with one row for each key work, and no row stands twice', () => {
  const { reads, ecdsa } = KEY_WORKS;
  const rows = [reads, reads, 'other', ecdsa].map((work, ours) => ({ work, ours }));
  expect(splitRows(rows)).toEqual([
    [rows[3], rows[0]],
    [rows[1], rows[2]],
  ]);
});
