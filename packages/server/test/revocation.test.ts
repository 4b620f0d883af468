// The rules of revocation as pure functions.
import { describe, expect, test } from 'vitest';
import { ABSENT_SINCE } from '#api';
import { originsOf, policyRecordOf } from '../src/records/policy-format.js';
import {
  changesOf,
  describeChange,
  keepOthersDenials,
  originsAfter,
} from '../src/revocation/policy-changes.js';
import { Rules } from '../src/revocation/rules.js';
import { ownSourceOf, sponsorsAfter } from '../src/revocation/sponsorship.js';
import { unmatchedEntries } from '../src/revocation/unmatched-entries.js';

describe('sponsorsAfter', () => {
  const [me, thief, third] = ['me', 'thief', 'third'].map((leaf) => ({ name: 'node', leaf }));
  const [same, changed] = [true, false].map((unchanged) => (...sponsors) => ({
    sponsors,
    unchanged,
  }));
  // prettier-ignore
  test.each([
    // case                                   publisher, own source, stored,      sponsors
    ['1: a new key',                          true,  false, undefined,             [me]],
    ['1: a new key from a non-publisher',     false, true,  undefined,             [me]],
    ['2: from its own source',                true,  true,  same(thief),           [me]],
    ['2: from its own source, renamed',       true,  true,  changed(third, thief), [me]],
    ['3: sent back',                          true,  false, same(thief),           [thief]],
    ['3: sent back, with two sponsors',       true,  false, same(third, thief),    [third, thief]],
    ['3: from the source of a non-publisher', false, true,  same(third),           [third]],
    ['4: renamed',                            true,  false, changed(thief),        [me, thief]],
    ['4: renamed again',                      true,  false, changed(third, thief), [me, thief]],
    ['4: renamed by its first sender',        true,  false, changed(third, me),    [me]],
    ['4: renamed by a non-publisher',         false, true,  changed(third),        [me, third]],
  ])('case %s', (_name, isPublisher, fromOwnSource, stored, expected) => {
    expect(sponsorsAfter({ writer: me, isPublisher, fromOwnSource, stored })).toEqual(expected);
  });
});

test.each([
  ['a manifest', {}, ['a', 'b', 'constructor']],
  ["a Go client's empty uid", { uid: '' }, ['a', 'b', 'constructor']],
  ['what was read', { uid: 'x' }, []],
  [
    'a key that waits to be withdrawn',
    { annotations: { [ABSENT_SINCE]: '{"a":"2030-01-01"}' } },
    ['b', 'constructor'],
  ],
  [
    'a key that is only kept',
    { annotations: { [ABSENT_SINCE]: '{"b":null}' } },
    ['a', 'constructor'],
  ],
])('the keys from its own source in %s', (_name, metadata, expected) => {
  const isOwn = ownSourceOf({ metadata, spec: { oidc: { keys: [] } } });
  expect(['a', 'b', 'constructor'].filter(isOwn)).toEqual(expected);
});

test.each([
  [{}, undefined],
  [{ publishers: [{ name: 'cp-*' }] }, undefined],
  [{ publishers: [{ name: '', group: 'masters', key: '' }] }, undefined],
  [{ publishers: [{ key: 'leaf' }] }, undefined],
  [{ publishers: [{ name: 'cp' }, { group: 'cp-1' }] }, 'no publisher'],
  [{ publishers: [] }, 'no publisher'],
  [{ revoked: [{ name: '*' }] }, 'is revoked'],
  [{ revoked: [{ key: 'middle' }] }, 'middle is revoked'],
  [{ revoked: [{ key: 'u' }], authorities: ['middle'] }, undefined],
  [{ authorities: ['other'] }, 'not among'],
  [{ withdrawnKeys: ['K'] }, 'withdrawnKeys'],
  [{ allowedKeys: ['K'] }, undefined],
  [{ allowedKeys: ['L'] }, 'allowedKeys'],
  [{ allowedKeys: [] }, 'allowedKeys'],
  [{ allowedKeys: ['K'], withdrawnKeys: ['K'] }, 'withdrawnKeys'],
  [{ allowedKeys: ['K'], revoked: [{ key: 'leaf' }] }, 'leaf is revoked'],
])('under %j a key is kept out for: %s', (spec, reason) => {
  const sponsor = { name: 'cp-1', groups: ['masters'], leaf: 'leaf', cas: ['middle', 'u'] };
  expect(new Rules('u', spec).whyKeptOut('K', [sponsor])).toEqual(
    reason && expect.stringContaining(reason),
  );
});

test.each([
  [undefined, {}, [], []],
  [{}, { owners: ['u'], authorities: ['u'], revoked: [] }, [], []],
  [{}, { owners: ['u', 'o'] }, ['owners o added'], []],
  [{ authorities: ['n'] }, undefined, ['authorities u added'], ['authorities n removed']],
  [{}, { publishers: [{ name: 'a' }] }, [], ['publishers name=a added', 'publishers set']],
  [{ publishers: [] }, { publishers: [{ group: 'g' }] }, ['publishers group=g added'], []],
  [{ publishers: [] }, {}, ['publishers unset, so every member may publish'], []],
  [{ allowedKeys: [] }, {}, ['allowedKeys unset, so any key may be published'], []],
  [
    { allowedKeys: ['K'] },
    { allowedKeys: ['L'] },
    ['allowedKeys L added'],
    ['allowedKeys K removed'],
  ],
  [{ revoked: [{ name: 'a' }] }, { revoked: [{ key: '', name: 'a' }] }, [], []],
  [
    { revoked: [{ name: 'a' }] },
    { withdrawnKeys: ['K'] },
    ['revoked name=a removed'],
    ['withdrawnKeys K added'],
  ],
])('from %j to %j widens %j', (before, after, widening, other) => {
  const changes = changesOf('u', before, after);
  const described = (widens) =>
    changes.filter((each) => each.widens === widens).map(describeChange);
  expect([described(true), described(false)]).toEqual([widening, other]);
});

test.each([
  ['own,other', 'own', 'own,other'],
  ['other,own', '', 'other'],
  ['other,own', 'new,own', 'other,own,new'],
  ['own,other', 'other,new', 'other,new'],
])('withdrawnKeys %s under a manifest with %j become %s', (stored, wanted, expected) => {
  const [before, manifest] = [stored, wanted].map((text) =>
    text ? { withdrawnKeys: text.split(',') } : {},
  );
  const { spec } = keepOthersDenials(before, manifest, (_list, entry) => entry.endsWith('own'));
  expect(spec.withdrawnKeys.join()).toBe(expected);
});

test('the origins of entries follow them when the lists change', () => {
  const first = { revoked: [{ name: 'a' }, { name: 'b' }], withdrawnKeys: ['K'], publishers: [] };
  const none = { appliers: new Map(), removed: [] };
  const record = policyRecordOf(
    { object: {} },
    first,
    originsAfter(none, changesOf('u', {}, first), 'job'),
  );
  const second = { ...first, revoked: [{ name: 'c' }, { name: 'b' }], allowedKeys: [] };
  const origins = originsAfter(originsOf(record), changesOf('u', first, second), undefined);
  const next = JSON.parse(JSON.stringify(policyRecordOf(record, second, origins)));
  expect([record.version, next.version, originsOf(next)]).toEqual([
    1,
    2,
    {
      appliers: new Map([
        ['revoked name=b', 'job'],
        ['withdrawnKeys K', 'job'],
      ]),
      removed: ['allowedKeys (any)'],
    },
  ]);
});

describe('entries that match nothing', () => {
  const hash = 'ab'.repeat(32);
  const stored = {
    clients: [{ name: 'node-7', groups: ['masters'], leaf: hash }, { name: 'odd\u00a0name' }],
    keys: [{ kid: 'serial', derivedKid: 'K' }],
  };
  const find = (spec) =>
    unmatchedEntries('u', changesOf('u', {}, spec), stored).map(({ meant, hasInvisible }) => [
      meant,
      hasInvisible,
    ]);

  test.each([
    ['node-7\u00a0', 'name=node-7', true],
    [' node-7', 'name=node-7', true],
    ['node-7\r', 'name=node-7', true],
    ['node\u200b-7', 'name=node-7', true],
    ['\ufeffnode-7', 'name=node-7', true],
    ['node\u00ad-7', 'name=node-7', true],
    ['node\u20137', 'name=node-7', false],
    ['\u201cnode-7\u201d', 'name=node-7', false],
    ['Node-7', 'name=node-7', false],
    ['CN=node-7', 'name=node-7', false],
    ['node-7,', 'name=node-7', false],
    ['masters', 'group=masters', false],
    [hash, `key=${hash}`, false],
    ['n\u043ede-7', undefined, false],
    ['node 8', undefined, false],
    ['worker-*', undefined, false],
  ])('the revoked name %j', (name, meant, hasInvisible) => {
    expect(find({ revoked: [{ name }] })).toEqual([[meant, hasInvisible]]);
  });

  test.each([
    [{ publishers: [{ group: 'master*' }] }, undefined],
    [{ publishers: [{ group: 'node-7' }] }, 'name=node-7'],
    [{ revoked: [{ key: 'cd'.repeat(32) }] }, undefined],
    [{ withdrawnKeys: ['serial'] }, 'K'],
  ])('%j', (spec, meant) => {
    expect(find(spec)).toEqual([[meant, false]]);
  });

  test('those that match are not reported, however odd', () => {
    const revoked = [{ name: 'node-*' }, { name: 'odd\u00a0name' }, { key: hash }, { key: 'u' }];
    const publishers = [{ group: 'masters' }];
    expect(find({ revoked, publishers, withdrawnKeys: ['K'], allowedKeys: ['L'] })).toEqual([]);
  });
});
