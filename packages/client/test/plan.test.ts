// Which keys a publisher sends next, and which of them it marks as only kept.
import { expect, test } from 'vitest';
import { planKeys } from '../src/publish/plan.js';

const [MINUTE, HOUR, NOW] = [60_000, 3_600_000, Date.parse('2026-01-01T12:00:00Z')];
const at = (offset) => new Date(NOW + offset).toISOString();
/** `a` is the key a under the kid a, and `a=x` is the key x under that kid. */
const keys = (text) =>
  (text.match(/\S+/g) ?? []).map((word) => ({
    kid: word.split('=')[0],
    x: word.split('=').at(-1),
  }));

// prettier-ignore
test.each([
  // name, stored, stored marks, read, grace: sent, marks sent, when each kept key goes
  ['a first publication', '', {}, 'b a', 0, 'a b', undefined, {}],
  ['a heartbeat', 'a', {}, 'a', HOUR, 'a', undefined, {}],
  ['no grace', 'a b', {}, 'b', 0, 'b', undefined, {}],
  ['an absence begins', 'a b', {}, 'b', HOUR, 'a b', { a: at(0) }, { a: at(HOUR) }],
  ['an absence goes on', 'a b', { a: at(-MINUTE) }, 'b', HOUR, 'a b', { a: at(-MINUTE) }, { a: at(HOUR - MINUTE) }],
  ['an absence has lasted the grace', 'a b', { a: at(-HOUR) }, 'b', HOUR, 'b', undefined, {}],
  ['a key returns', 'a b', { a: at(-HOUR) }, 'a b', HOUR, 'a b', undefined, {}],
  ['a mark in the future', 'a b', { a: at(HOUR) }, 'b', HOUR, 'a b', { a: at(0) }, { a: at(HOUR) }],
  ['a mark that is no time', 'a b', { a: 'soon' }, 'b', HOUR, 'a b', { a: at(0) }, { a: at(HOUR) }],
  ['a mark from --add', 'a b', { a: null }, 'b', HOUR, 'a b', { a: at(0) }, { a: at(HOUR) }],
  ['a mark for no stored key', 'a', { z: at(0) }, 'a', HOUR, 'a', undefined, {}],
  ['another key under a kid of the source', 'a=x', {}, 'a', HOUR, 'a', undefined, {}],
  ['two stored keys under one kid', 'a=x a=y', {}, 'b', HOUR, 'a=y b', { a: at(0) }, { a: at(HOUR) }],
  ['a kid that names a property of every object', '__proto__', {}, 'b', HOUR, '__proto__ b', { ['__proto__']: at(0) }, { ['__proto__']: at(HOUR) }],
  ['--add', 'a b', {}, 'b c', Infinity, 'a b c', { a: null }, {}],
  ['--add of all that is stored', 'a', {}, 'a', Infinity, 'a', undefined, {}],
  ['a source that fails ends the count', 'a b', { a: at(-2 * HOUR) }, '', Infinity, 'a b', { a: null, b: null }, {}],
])('%s', (_name, stored, absentSince, read, grace, sent, marks, going) => {
  const plan = planKeys({ keys: keys(stored), absentSince }, keys(read), grace, NOW);
  expect(plan.keys).toEqual(keys(sent));
  expect(plan.annotations).toEqual(
    marks && { 'discovery.kops.k8s.io/absent-since': JSON.stringify(marks) },
  );
  expect(plan.withdrawing.map(({ kid, at }) => [kid, at])).toEqual(Object.entries(going));
});

test('--add refuses to give a stored kid to another key', () => {
  expect(() => planKeys({ keys: keys('a=x'), absentSince: {} }, keys('a'), Infinity, NOW)).toThrow(
    'two different keys have the kid "a"',
  );
});
