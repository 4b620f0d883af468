import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  decodeWarnings,
  effectsIn,
  encodeWarnings,
  keptOutBy,
  keptOutWarning,
  WARNING_LISTS,
} from '../src/warnings.js';

const overTheWire = (texts, lists) => decodeWarnings(encodeWarnings(texts, lists).join(', '));

/** Any UTF-16 text, with many of the pieces that the format itself is made of. */
const name = fc
  .string({
    unit: fc.oneof(
      fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code)),
      fc.constantFrom('"', '\\', ', ', '\\u', '😀', '299 - "', '" is stored but not published'),
    ),
    maxLength: 256,
    size: 'max',
  })
  .map((text) => text.slice(0, 256));
const someLists = fc.record(
  Object.fromEntries(
    Object.keys(WARNING_LISTS).map((list) => [list, fc.array(name, { maxLength: 8 })]),
  ),
);

test('the lists come back as they were, or cut short and marked so', () => {
  const outcomes = new Set();
  fc.assert(
    fc.property(someLists, (lists) => {
      const values = encodeWarnings([], lists);
      expect(values.join('')).toMatch(/^[ -~]*$/);
      expect(values.map((value) => `Warning: ${value}\r\n`).join('').length).toBeLessThan(13_100);
      const { complete, ...decoded } = effectsIn(decodeWarnings(values.join(', '))).effects;
      for (const [list, names] of Object.entries(decoded))
        expect(names).toEqual(lists[list].slice(0, names.length));
      expect(complete).toBe(
        Object.values(decoded).flat().length === Object.values(lists).flat().length,
      );
      outcomes.add(complete);
    }),
    {
      examples: [[], Array(20).fill('ж'.repeat(256))].map((names) => [
        Object.fromEntries(Object.keys(WARNING_LISTS).map((list) => [list, names])),
      ]),
    },
  );
  expect(outcomes.size).toBe(2);
});

test('the kid of a key that is kept out comes back as it was', () => {
  fc.assert(
    fc.property(name, name, (kid, reason) => {
      expect(overTheWire([keptOutWarning(kid, reason)]).flatMap(keptOutBy)).toEqual([kid]);
    }),
  );
});

test('the wording is that of version 0.2.0', () => {
  const lists = { membersOut: ['node-7'], keysBack: ['c'], keysOut: ['a', 'ж'] };
  expect(encodeWarnings([keptOutWarning('d', 'it is withdrawn')], lists)).toEqual([
    String.raw`299 - "keys taken out of the JWKS: \"a\", \"\\u0436\""`,
    String.raw`299 - "keys brought back into the JWKS: \"c\""`,
    String.raw`299 - "members shut out: \"node-7\""`,
    String.raw`299 - "key \"d\" is stored but not published: it is withdrawn"`,
  ]);
});

test('a long list crowds out neither another list nor a text', () => {
  const keysOut = Array(50).fill('ж'.repeat(256));
  const { effects, others } = effectsIn(overTheWire(['mind'], { keysOut, membersOut: ['thief'] }));
  expect(effects).toMatchObject({ membersOut: ['thief'], complete: false });
  expect(others).toEqual(['mind', `and ${50 - effects.keysOut.length} more warnings`]);
});

test('a list that cannot be read is an error, and not an empty list', () => {
  expect(() => effectsIn(['members shut out: "a", "b...'])).toThrow('unreadable list');
});
