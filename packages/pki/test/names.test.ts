import { X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { commonNameOf, valuesIn, verifyChain } from '#pki';
import { der, newCa, oid, sequence } from '../../../e2e/support/certificates.js';
import { search, SEARCH_TIMEOUT } from '../../../e2e/support/search.js';

const [CN, O, UNIQUE_ID] = ['2.5.4.3', '2.5.4.10', '2.5.4.45'];
const text = (id, value) => sequence(oid(id), der(0x0c, value));
const named = (...sets) => newCa({ subject: sequence(...sets.map((set) => der(0x31, ...set))) });
const PIECES = [
  '\n',
  'CN=',
  'O=',
  ' + ',
  '\\',
  '0A',
  ' ',
  '#',
  ',',
  '"',
  '\0',
  '\x7f',
  'я',
  '\u2028',
  '😀',
];

test(
  'no value can pass for another attribute, and each comes back as it was',
  () =>
    search(300, ({ below, pick, chance }) => {
      const value = () => Array.from({ length: 1 + below(5) }, () => pick(PIECES)).join('');
      const [name, group] = [value(), value()];
      const both = [text(O, group), text(CN, name)];
      const sets = chance(0.5) ? [both.sort(Buffer.compare)] : both.map((each) => [each]);
      const { subject } = new X509Certificate(named(...sets).der);
      expect([valuesIn(subject, 'CN'), valuesIn(subject, 'O')]).toEqual([[name], [group]]);
    }),
  SEARCH_TIMEOUT,
);

test('a name without the attribute has no value', () => {
  expect(commonNameOf(new X509Certificate(named().der))).toBe('');
});

test.each([0x03, 0x0d, 0x30])('a value of tag %i is no Common Name, and harms none', (tag) => {
  const value = der(tag, tag === 0x30 ? [] : [0, 0x31]);
  const holderOf = (...sets) =>
    verifyChain([named(...sets).der], DEFAULT_LIMITS, Date.now()).holder;
  expect(holderOf([text(CN, 'node')], [sequence(oid(UNIQUE_ID), value)])).toMatchObject({
    name: 'node',
  });
  expect(holderOf([sequence(oid(CN), value)])).toBeUndefined();
});
