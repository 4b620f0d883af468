// Who may store what on a full service. Its views are stood in for by their totals.
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { KINDS } from '../src/kinds/table.js';
import { NO_DIFF } from '../src/registry/plan.js';
import { Quota } from '../src/registry/quota.js';

const KiB = 1024;
const LIMIT = DEFAULT_LIMITS.maxTotalBytes;

const recordOf = (size, baseBytes) => ({
  version: 1,
  baseBytes,
  object: { metadata: {}, spec: { filler: 'x'.repeat(size) } },
});

// prettier-ignore
test.each([
  // who                                      kind         stored        endpoints before   base       after      fits
  ["a stranger's policy, with room",          'policies',  0,            false, undefined,  undefined, 700 * KiB, true],
  ["a stranger's policy",                     'policies',  LIMIT,        false, undefined,  undefined, 1,         false],
  ['a first policy of a universe in use',     'policies',  LIMIT,        true,  undefined,  undefined, 60 * KiB,  true],
  ['a huge one',                              'policies',  LIMIT,        true,  undefined,  undefined, 70 * KiB,  false],
  ['a huge one, in steps',                    'policies',  LIMIT,        true,  60 * KiB,   0,         70 * KiB,  false],
  ['a revocation, with the shared reserve gone', 'policies', 2 * LIMIT,  true,  KiB,        undefined, 3 * KiB,   true],
  ['many, with the shared reserve gone',      'policies',  2 * LIMIT,    true,  KiB,        undefined, 8 * KiB,   false],
  ['a revocation after the last endpoint',    'policies',  2 * LIMIT,    false, KiB,        undefined, 2 * KiB,   true],
  ['a policy that shrinks',                   'policies',  2 * LIMIT,    false, 90 * KiB,   0,         80 * KiB,  true],
  ['a new endpoint',                          'endpoints', LIMIT,        true,  undefined,  undefined, 1,         false],
  ['an endpoint that rotates a key',          'endpoints', 2 * LIMIT,    true,  KiB,        undefined, 2 * KiB,   true],
  ['an endpoint that triples',                'endpoints', LIMIT,        true,  KiB,        undefined, 3 * KiB,   false],
])('%s', async (_name, kind, stored, hasEndpoints, before, base, after, fits) => {
  const view = (name, bytes, partition) => ({
    root: KINDS[name].format.root,
    totals: { bytes, partitions: 1 },
    partition: () => partition,
  });
  const quota = new Quota(DEFAULT_LIMITS, {
    endpoints: view('endpoints', stored, hasEndpoints ? { bytes: KiB, size: 1 } : undefined),
    policies: view('policies', 0, undefined),
  });
  const record = before && recordOf(before, base);
  const value = JSON.stringify(record);
  const found = { key: 'k', record, item: record && { value, bytes: value.length } };
  const outcome = await quota
    .check({ kind: KINDS[kind], universe: 'u' }, found, recordOf(after), NO_DIFF)
    .then(() => 'stored', ({ message }) => message);
  expect(outcome).toMatch(fits ? 'stored' : '--max-total-bytes');
  expect(outcome === 'stored').toBe(fits);
});
