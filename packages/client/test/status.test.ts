import { describe, expect, test } from 'vitest';
import { earlierKeys, publishersOf } from '../src/status/own-keys.js';
import { expiring, foreignKeys, isExpected, missingKeys } from '../src/status/problems.js';

const at = (time) => new Date(time).toISOString();
const seen = (name, kid = name) => ({ name, kid });
const listed = (name, addedAt, more = {}) => ({
  name,
  kids: [name],
  type: 'EC P-256',
  state: 'Published',
  addedAt: at(addedAt),
  sentBy: [{ name: 'prod', keyHash: 'a'.repeat(64) }],
  ...more,
});
const removed = (time) => ({ state: 'Removed', removedAt: at(time) });
const by = (...names) => ({ sentBy: names.map((name) => ({ name })) });

describe('a key that the sources lack is an earlier one of theirs', () => {
  // The sources' one key came at the time 5.
  test.for([
    ['it came before theirs, and has gone', true, listed('k', 1, removed(9)), [], []],
    ['it came together with theirs', true, listed('k', 5, removed(9)), [], []],
    ['the policy withdraws it', true, listed('k', 1, { state: 'KeptOut' }), [], []],
    ['it is served until its withdrawal', true, listed('k', 1), [seen('k')], ['k']],
    ['it is served, and nobody withdraws it', false, listed('k', 1), [seen('k')], []],
    ['it is served, though listed as gone', false, listed('k', 1, removed(9)), [seen('k')], []],
    ['it came after theirs', false, listed('k', 6, removed(9)), [], []],
    ['it came after theirs, and is marked', false, listed('k', 6), [seen('k')], ['k']],
    ['another member sent it', false, listed('k', 1, { ...removed(9), ...by('thief') }), [], []],
    ['it had their kid', false, listed('k', 1, { ...removed(9), kids: ['own'] }), [], []],
  ])('%s: %s', ([, expected, key, served, withdrawing]) => {
    const names = earlierKeys({
      sources: [seen('own')],
      served: [seen('own'), ...served],
      listed: [listed('own', 5), key],
      publishers: new Set(['prod']),
      withdrawing: new Set(withdrawing),
    });
    expect(names.has('k')).toBe(expected);
  });
});

test.for([
  ['a member that sent the key', 'prod', by('first', 'prod'), ['prod']],
  ['a member that only looks', 'auditor', by('first', 'thief'), ['first']],
  ['an owner', undefined, by('first', 'thief'), ['first']],
])("the sources' publisher, for %s", ([, caller, senders, expected]) => {
  const keys = [listed('own', 1, senders), listed('other', 0, by('stranger'))];
  expect([...publishersOf([seen('own')], keys, caller)]).toEqual(expected);
});

test.for([
  ['green', by('green'), true],
  ['green', by('green-2'), false],
  ['i-*', by('x', 'i-0a1'), true],
  ['a'.repeat(64), {}, true],
  ['b'.repeat(64), by('b'.repeat(64)), false],
])('--expect-publisher %s, for %j: %s', ([pattern, senders, expected]) => {
  expect(isExpected(listed('k', 1, senders), { expectPublisher: [pattern] })).toBe(expected);
});

describe('a foreign key is a problem until it is acknowledged', () => {
  const sighting = (time) => new Map([['k', { kid: 'k', at: time }]]);
  const gone = { list: { keys: [listed('k', 1, removed(5))] } };
  const keptOut = { list: { keys: [listed('k', 1, { state: 'KeptOut' })] } };
  const served = { served: [seen('k')], sightings: sighting(9) };
  const flushed = { list: { keys: [], dropped: { count: 7, lastRemovedAt: at(5) } } };
  test.for([
    ['removed', gone, [], 1],
    ['removed, and named', gone, ['k'], 0],
    ['removed by the given time', gone, [5], 0],
    ['removed after it', gone, [4], 1],
    ['kept out, and named', keptOut, ['k'], 0],
    ['kept out, which no time covers', keptOut, [9], 1],
    ['served, however it is acknowledged', { ...gone, ...served }, ['k', 9], 1],
    [
      'published, while the issuer is down',
      { list: { keys: [listed('k', 1)] }, served: 'down' },
      ['k'],
      1,
    ],
    ['served once, and never listed', { sightings: sighting(5) }, [], 1],
    ['served again after the given time', { ...gone, sightings: sighting(7) }, [6], 1],
    ['dropped from the history', flushed, ['k', 4], 1],
    ['dropped by the given time', flushed, [5], 0],
    ['not judged until every source has been read', { ...served, own: undefined }, [], 0],
    ['only listed, with no sources to compare', { ...gone, sources: undefined }, [], 0],
  ])('%s', ([, evidence, acknowledge, expected]) => {
    const base = { sources: [], own: new Set(), served: [], sightings: new Map() };
    expect(foreignKeys({ ...base, ...evidence }, { acknowledge })).toHaveLength(expected);
  });
});

test.for([
  [[seen('own')], [], undefined],
  [[], [], 'Publish it'],
  [[seen('own', 'another-kid')], [], 'Publish it'],
  [[seen('k', 'own')], [listed('own', 1)], 'Another key is served under its kid'],
  [[], [listed('own', 1)], 'a cache or a mirror'],
  [[], [listed('own', 1, { state: 'KeptOut', reason: 'why' })], 'keeps it out: why'],
  ['HTTP 503', [], 'gives no keys: HTTP 503'],
])('a missing key names its cause %#', ([served, keys, cause]) => {
  const problems = missingKeys({ sources: [seen('own')], served, list: { keys } }, 'https://i');
  expect(problems.map(({ message }) => message)).toEqual(
    cause ? [expect.stringContaining(cause)] : [],
  );
});

test.for([
  [365, 31, 0],
  [365, 29, 1],
  [10, 3, 0],
  [10, 1, 1],
  [10, -1, 1],
])('a certificate for %i days with %i left makes %i problems', ([life, left, expected]) => {
  const lifetime = {
    what: '',
    cure: '',
    start: (left - life) * 86_400_000,
    end: left * 86_400_000,
  };
  expect(expiring([lifetime], 0)).toHaveLength(expected);
});
