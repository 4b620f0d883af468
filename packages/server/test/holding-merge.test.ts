import { expect, test } from 'vitest';
import { isLoss } from '../src/holding/difference.js';
import { mergePolicies } from '../src/holding/merge-policy.js';
import { planUniverse } from '../src/holding/merge.js';
import { A, BEFORE, block, endpoint, kidsIn, policy } from './holding-support.js';

const LOSS = BEFORE + 10_000;
const since = { at: LOSS + 10_000 };
const REVOKED = { revoked: [{ name: 'thief' }] };
const [K1, K2] = ['1', '2'].map((digit) => digit.repeat(43));

const given = (history) => ({
  history,
  source: { identity: 'x', epoch: 0, revision: 100, freshAt: LOSS },
  now: Date.now(),
  retiredKeyGrace: 0,
});
const inOrder = (entries) => entries.map((entry, index) => ({ ...entry, revision: index + 1 }));

function after(stored, writes) {
  const entries = new Map(stored.map((entry) => [entry.key, entry]));
  let revision = Math.max(200, ...stored.map((entry) => entry.revision));
  for (const { key, value } of writes)
    if (value === undefined) entries.delete(key);
    else entries.set(key, { key, value, revision: ++revision });
  return [...entries.values()];
}
const valuesOf = (entries) => Object.fromEntries(entries.map(({ key, value }) => [key, value]));

const node = (kids, more) => endpoint('node', kids, more);
const thief = endpoint('thief', ['stolen']);

// The source, the store, whether that is a loss, and the kids afterwards.
test.each([
  ['a heartbeat', [node(['k1'], { at: BEFORE + 5000 })], [node(['k1'])], false, ['k1']],
  ['an endpoint with no keys', [node(['k1']), endpoint('worker')], [node(['k1'])], false, ['k1']],
  [
    'a key that another endpoint has too',
    [node(['k1']), endpoint('twin', ['k1'])],
    [node(['k1'])],
    false,
    ['k1'],
  ],
  ['a new endpoint', [node(['k1']), endpoint('new', ['k2'])], [node(['k1'])], true, ['k1', 'k2']],
  ['a rotation', [node(['k2'], { generation: 2 })], [node(['k1'])], true, ['k2']],
  ['a delete', [node(['k1'])], [node(['k1']), thief], true, ['k1']],
  ['a revocation', [node(['k1']), thief, policy(REVOKED)], [node(['k1']), thief], true, ['k1']],
  ['a block', [node(['k1']), block()], [node(['k1'])], true, ['k1']],
  ['an unblock, which stays undone', [node(['k1'])], [node(['k1']), block()], true, ['k1']],
  [
    'a lifted revocation, which stays',
    [thief, policy({}, { generation: 2 })],
    [thief, policy(REVOKED)],
    true,
    [],
  ],
  [
    'an endpoint made since',
    [node(['k1'])],
    [node(['k1']), endpoint('new', ['k3'], since)],
    false,
    ['k1', 'k3'],
  ],
  [
    'a rotation since',
    [node(['k2'], { generation: 2 })],
    [node(['k3'], { generation: 2, ...since })],
    false,
    ['k3'],
  ],
  [
    'a key under a heartbeat since',
    [node(['k1', 'k2'], { generation: 2 })],
    [node(['k1'], { ...since, since: BEFORE })],
    true,
    ['k1', 'k2'],
  ],
  [
    'an endpoint made again with no keys',
    [node(['k1'])],
    [node(undefined, { uid: 'again', ...since })],
    true,
    ['k1'],
  ],
  [
    'a rotation stamped by a fast clock',
    [node(['k2'], { generation: 2 })],
    [node(['k1'], { at: Date.now() + 3_600_000 })],
    true,
    ['k2'],
  ],
  [
    'an endpoint that a thief wrote over',
    [node(['k1']), policy(REVOKED)],
    [node(['stolen'], { by: 'thief', generation: 2, ...since })],
    true,
    ['k1'],
  ],
  [
    "a policy that a thief's replaced",
    [node(['k1']), thief, policy(REVOKED)],
    [node(['k1']), thief, policy({ revoked: [{ name: 'node' }] }, { uid: 'other', ...since })],
    true,
    ['k1'],
  ],
  [
    'a revocation under another since',
    [node(['k1']), thief, policy(REVOKED, { generation: 2 })],
    [node(['k1']), thief, policy({ revoked: [{ name: 'node' }] }, { generation: 2, ...since })],
    true,
    [],
  ],
  [
    'a damaged policy',
    [thief, policy(REVOKED)],
    [thief, { ...policy({}), value: 'junk' }],
    true,
    [],
  ],
  [
    'an entry of another view',
    [node(['k1']), { key: `other/${A}/x`, value: '1' }],
    [node(['k1'])],
    false,
    ['k1'],
  ],
])('a store that went back over %s', (_name, sourceEntries, storedEntries, loss, kids) => {
  const [source, stored] = [inOrder(sourceEntries), inOrder(storedEntries)];
  const plan = planUniverse(A, source, stored, given('rewound'));
  const result = after(stored, plan.writes);
  expect([isLoss(plan), kidsIn(result)]).toEqual([loss, kids]);
  expect(result.some(({ key }) => key === block().key)).toBe(
    [...source, ...stored].some(({ key }) => key === block().key),
  );

  // Cut after any write, a second plan ends in the same store, and nothing is published in between that both ends keep out.
  for (let count = 0; count <= plan.writes.length; count++) {
    const cut = after(stored, plan.writes.slice(0, count));
    expect(valuesOf(after(cut, planUniverse(A, source, cut, given('rewound')).writes))).toEqual(
      valuesOf(result),
    );
    expect([...kidsIn(stored), ...kids]).toEqual(expect.arrayContaining(kidsIn(cut)));
  }
});

test('an endpoint that comes back does not take a shared kid from a later one', () => {
  const [first, second] = [endpoint('first', ['kid:x1']), endpoint('second', ['kid:x2'])];
  const plan = planUniverse(
    A,
    inOrder([first, second]),
    [{ ...second, revision: 2 }],
    given('rewound'),
  );
  expect([plan.writes.map(({ key }) => key), isLoss(plan)]).toEqual([
    [first.key, second.key],
    false,
  ]);
});

test('an old backup changes nothing that the store has changed since', () => {
  const source = inOrder([
    node(['k1', 'k2']),
    policy({ authorities: ['1'.repeat(64)], allowedKeys: [K1, K2] }),
  ]);
  const later = { generation: 2, ...since, since: BEFORE };
  const stored = inOrder([
    node(['k2'], later),
    policy({ authorities: [A], allowedKeys: [] }, later),
  ]);
  for (const history of ['continuous', 'unknown'])
    expect(planUniverse(A, source, stored, given(history)).writes).toEqual([]);
});

test.each([
  [
    'source',
    { owners: ['x'], allowedKeys: [K2] },
    { owners: ['x', 'y'], allowedKeys: [K1], withdrawnKeys: [K1] },
    { owners: ['x'], allowedKeys: [K2], withdrawnKeys: [K1] },
  ],
  [
    'stored',
    { publishers: [{ name: 'a' }], ...REVOKED },
    { publishers: [] },
    { publishers: [], ...REVOKED },
  ],
  [
    'both',
    { owners: ['x', 'y'] },
    { owners: ['y', 'z'], allowedKeys: [] },
    { owners: ['y'], allowedKeys: [] },
  ],
  [
    'both',
    { allowedKeys: [K1, K2] },
    { allowedKeys: [K2], owners: ['thief'] },
    { allowedKeys: [K2] },
  ],
  [
    'both',
    { authorities: ['x'], ...REVOKED },
    { revoked: [{ name: 'thief', key: '' }] },
    { authorities: ['x'], ...REVOKED },
  ],
])('policies merge with the newer side %s: %j and %j', (newer, source, stored, expected) => {
  expect(mergePolicies(A, source, stored, newer)).toEqual(expected);
});
