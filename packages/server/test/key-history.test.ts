import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { departures } from '../src/key-history/entries.js';
import { encodeHistory, mergeStoredHistories } from '../src/key-history/format.js';
import { entryCovering, joinEntries, RETENTION, withKeys } from '../src/key-history/history.js';

const ROOM = { keys: 3, bytes: 10_000 };
const key = (name, removedAt, more = {}) => ({
  name,
  type: 'EC P-256',
  kids: [name],
  sentBy: [{ name: 'prod', keyHash: 'h' }],
  addedAt: 0,
  removedAt,
  ...more,
});
/** `a1 b2` stands for the keys a and b, removed at the times 1 and 2. */
const keys = (text) => (text.match(/\w+/g) ?? []).map((each) => key(each[0], +each.slice(1)));
const dropped = (count, lastRemovedAt) => ({ count, lastRemovedAt });

describe('a history takes more keys', () => {
  test.for([
    ['in the order of their removal', 'b2', undefined, 'c3 a1', 'a1 b2 c3', undefined],
    ['one that comes again keeps its one entry', 'a1 b2 c3', undefined, 'a4', 'b2 c3 a4'],
    ['the oldest go, and are counted', 'a1 b2 c3', undefined, 'd4 e5', 'c3 d4 e5', dropped(2, 2)],
    ['the count goes on', 'c3 d4 e5', dropped(2, 2), 'f6', 'd4 e5 f6', dropped(3, 3)],
    ['a second replica adds nothing', 'c3 d4 e5', dropped(2, 2), 'b2', 'c3 d4 e5', dropped(2, 2)],
    ['keys of one instant all count', 'b1 c1 d2', dropped(1, 1), 'e3', 'c1 d2 e3', dropped(2, 1)],
    ['a wrong clock hides no key', 'a1', dropped(1, 999), 'b2', 'a1 b2', dropped(1, 999)],
  ])('%s', ([, stored, before, more, expected, after]) => {
    const history = withKeys({ keys: keys(stored), dropped: before }, keys(more), ROOM, 10);
    expect(history).toEqual({ keys: keys(expected), dropped: after });
  });

  test('keys and the count run out after 90 days, which drops nothing', () => {
    const history = { keys: keys('a2 b3'), dropped: dropped(5, 1) };
    expect(withKeys(history, [], ROOM, RETENTION)).toEqual(history);
    expect(withKeys(history, [], ROOM, RETENTION + 2)).toEqual({ keys: keys('b3') });
  });

  test('whatever a member sends, each key is listed or counted, within the bounds', () => {
    const batches = fc.array(fc.array(fc.nat(400), { maxLength: 6 }), { maxLength: 20 });
    const property = fc.property(batches, (sizes) => {
      let [history, sent] = [{ keys: [] }, 0];
      for (const [time, batch] of sizes.entries()) {
        const more = batch.map((size) => key(`k${sent++}`, time, { kids: ['é'.repeat(size)] }));
        history = withKeys(history, more, { keys: 5, bytes: 2000 }, time);
        expect(history.keys.length).toBeLessThanOrEqual(5);
        expect(Buffer.byteLength(JSON.stringify(history.keys))).toBeLessThanOrEqual(2000);
        expect(history.keys.length + (history.dropped?.count ?? 0)).toBe(sent);
      }
    });
    fc.assert(property, { seed: 1 });
  });
});

test('a crowd of later senders cannot push out the first, and is not written again and again', () => {
  let entry = key('a', 1, { sentBy: [{ name: 'thief' }] });
  const later = (index) => key('a', 2, { addedAt: 1, sentBy: [{ name: `m${index}` }] });
  for (let index = 0; index < 30; index++) entry = joinEntries(later(index), entry);
  expect(entry).toMatchObject({ addedAt: 0, truncated: true, sentBy: { length: 20 } });
  expect(entry.sentBy[0]).toEqual({ name: 'thief' });
  expect(entryCovering({ keys: [entry] }, later(31))).toBe(entry);
  expect(entryCovering({ keys: keys('a1') }, later(31))).toBeUndefined();
});

describe('two stored histories merge', () => {
  const stored = (text, drops?) => encodeHistory({ keys: keys(text), dropped: drops });
  const NEWER = '{"version":2}';
  test.for([
    ['each has a key of its own', stored('a1 b2'), stored('a1 c3'), stored('a1 b2 c3')],
    ['together they overflow', stored('a1 d4'), stored('b2 c3'), stored('b2 c3 d4', dropped(1, 1))],
    [
      'one is an older state of the other',
      stored('c3 d4 e5', dropped(2, 2)),
      stored('b2 c3 d4', dropped(1, 1)),
      stored('c3 d4 e5', dropped(2, 2)),
    ],
    ["the store's is damaged", '{', stored('a1'), stored('a1')],
    ["the source's is damaged", stored('a1'), '{', stored('a1')],
    ["the store's is from a later release", NEWER, stored('a1'), NEWER],
  ])('%s', ([, ours, theirs, expected]) => {
    const merged = mergeStoredHistories(ours, theirs, ROOM);
    expect(JSON.parse(merged)).toEqual(JSON.parse(expected));
    expect(mergeStoredHistories(merged, theirs, ROOM)).toBe(merged);
  });
});

describe('what a write makes an endpoint stop showing', () => {
  /** Each key is its material, its kid, and the key hash of its sender. */
  const record = (...held) => ({
    keys: held.map(([material, , leaf]) => ({
      since: 1,
      derivedKid: material.repeat(43),
      sponsor: { name: 'prod', leaf },
    })),
    object: {
      metadata: { name: 'prod' },
      spec: { oidc: { keys: held.map(([, kid]) => ({ kty: 'EC', crv: 'P-256', kid })) } },
    },
  });
  test.for([
    ['nothing changes', record('a1x', 'b2x'), []],
    ['the order changes, and a key is added', record('c3x', 'b2x', 'a1x'), []],
    ['a key goes', record('b2x'), ['a1x']],
    ['another key takes its kid', record('c1x', 'b2x'), ['a1x']],
    ['a key gets another kid', record('a3x', 'b2x'), ['a1x']],
    ['another certificate sends a key', record('a1x', 'b2y'), ['b2x']],
    ['the endpoint is deleted', undefined, ['a1x', 'b2x']],
  ])('%s', ([, next, expected]) => {
    const gone = departures(record('a1x', 'b2x'), next);
    expect(gone.map(({ name, kids, sentBy }) => name[0] + kids + sentBy[0].keyHash)).toEqual(
      expected,
    );
  });
});
