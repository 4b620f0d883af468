import { expect, test } from 'vitest';
import { allAcknowledgedIsBack, nothingKnownIsUndone } from './loss-checkers.js';

function soundHistory() {
  const read = (universe, start, status, ...kids) => ({
    replica: 0,
    universe,
    start,
    status,
    kids,
  });
  const change = (kind, universe, kid) => ({ kind, universe, kid, start: 10, acknowledged: true });
  return {
    changes: [change('key', 'u', 'new'), change('revocation', 'u', 'stolen'), change('block', 'b')],
    reads: [
      read('u', 11, 200, 'stolen'),
      read('b', 11, 200, 'hidden'),
      read('u', 20, 200, 'new'),
      read('b', 20, 404),
      read('u', 30, 503),
      { ...read('u', 30, 200, 'stolen'), replica: 1 },
      read('u', 40, 200, 'new'),
      read('b', 40, 404),
    ],
    final: [read('u', 50, 200, 'new'), read('b', 50, 404)],
  };
}

test('a sound history passes', () => {
  expect(
    [nothingKnownIsUndone, allAcknowledgedIsBack].flatMap((check) => check(soundHistory())),
  ).toEqual([]);
});

test.each([
  ['the key new', -2, { kids: [] }],
  ['the key new', -2, { status: 404, kids: [] }],
  ['the revocation stolen', -2, { kids: ['new', 'stolen'] }],
  ['the block b', -1, { status: 200 }],
])('each checker fails when an answer lacks %s', (what, index, spoiled) => {
  for (const [check, list] of [
    [nothingKnownIsUndone, 'reads'],
    [allAcknowledgedIsBack, 'final'],
  ]) {
    const history = soundHistory();
    Object.assign(history[list].at(index), spoiled);
    expect(check(history)).toContainEqual(expect.stringContaining(what));
  }
});

test('a replica that still answers 503 at the end has not recovered', () => {
  const history = soundHistory();
  history.final[0].status = 503;
  expect(allAcknowledgedIsBack(history)).toHaveLength(2);
});
