import { expect, test } from 'vitest';
import { signingKey } from '../../../e2e/support/universe.js';
import { finish } from '../src/fairness/steps.js';
import { endpointKeysOf } from '../src/publishing/endpoint-keys.js';
import { capKeys, selectKeys } from '../src/publishing/selection.js';
import { Rules } from '../src/revocation/rules.js';
import { ENDPOINTS } from '../src/kinds/endpoint.js';

const GRACE = 100;
const { jwk } = signingKey();

const endpointsOf = (records) =>
  [...records].map(([name, { record, time }]) => endpointKeysOf(name, time, record));

/** Plays writes of `[time, name, kids, byKops]`, and gives the kids that are published at `now`. */
async function published(writes, now, max = 100) {
  const records = new Map();
  for (const [time, name, kids, registers = false] of writes) {
    const keys = kids.map((kid) => (kid.startsWith('bad') ? { kid } : { ...jwk, kid }));
    const object = { metadata: { name, namespace: 'ns' }, spec: { oidc: { keys } } };
    const record = await ENDPOINTS.complete({ version: 1, object }, records.get(name)?.record, {
      caller: { member: { sponsor: { name } }, rules: new Rules('u', undefined) },
      warnings: { texts: [], lists: {} },
      universeKeys: async () => ({ endpoints: endpointsOf(records) }),
      target: { namespace: 'ns', verb: 'apply', manager: registers ? 'nodeup-register' : 'test' },
      sent: object,
      now: time,
      latestNow: () => time,
      retiredKeyGrace: GRACE,
      yieldTurn: async () => undefined,
    });
    records.set(name, { record, time });
  }
  const endpoints = endpointsOf(records);
  // The derived kid, which kOps' keys also get, is left out.
  return finish(capKeys(finish(selectKeys(endpoints, now, GRACE)).choices, max))
    .map(({ candidate }) => candidate.kid)
    .filter((kid) => kid.length < 20);
}

const replaced = [
  [0, 'a', ['old'], true],
  [10, 'b', ['new'], true],
];
const reboots = Array.from({ length: 60 }, (_, i) => [11 + i * 5, 'b', ['new'], true]);

test.each([
  ['just inside the grace period', replaced, 109, ['new', 'old']],
  [
    'when the successor came through a replica with a slower clock',
    [
      [50, 'a', ['old'], true],
      [10, 'b', ['new'], true],
    ],
    999,
    ['new'],
  ],
  ['at its end', replaced, 110, ['new']],
  ['counted from the first successor', [...replaced, [90, 'c', ['new'], true]], 110, ['new']],
  ['when the successor keeps rebooting', [...replaced, ...reboots], 310, ['new']],
  [
    'when the old node registers again',
    [...replaced, [500, 'a', ['old'], true]],
    550,
    ['new', 'old'],
  ],
  [
    'when the successor brings no usable key',
    [replaced[0], [10, 'b', ['bad'], true]],
    999,
    ['old'],
  ],
  ['when the later write is not by kOps', [replaced[0], [10, 'b', ['new']]], 999, ['new', 'old']],
  ['when the earlier write is not by kOps', [[0, 'a', ['old']], replaced[1]], 999, ['new', 'old']],
])('retirement %s', async (_name, writes, now, expected) => {
  expect(await published(writes, now)).toEqual(expected);
});

test('past the cap the earlier keys stay, whatever was written last', async () => {
  const writes = [
    [1, 'a', ['z', 'y']],
    [2, 'b', ['racer']],
    [3, 'a', ['y', 'z', 'late']],
    [4, 'c', ['z']],
  ];
  expect(await published(writes, 5, 2)).toEqual(['y', 'z']);
  expect(await published(writes, 5, 3)).toEqual(['racer', 'y', 'z']);
});
