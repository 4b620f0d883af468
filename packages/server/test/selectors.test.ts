import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ApiError } from '../src/errors.js';
import { parseSelector } from '../src/kube/read/selectors.js';

const selects = (query, metadata) => parseSelector(new URLSearchParams(query))?.(metadata) ?? true;
const settings = { seed: 1312, numRuns: 3000 };

const key = fc.constantFrom('a', 'in', 'example.com/b', 'toString');
const value = fc.constantFrom('', 'x', 'notin', '7', '12');
const space = fc.constantFrom('', ' ', '  ');
const values = fc.array(value, { minLength: 1, maxLength: 3 });

/** A requirement as text, and what it means for a map of labels. */
const requirement = fc
  .tuple(key, value, values, space)
  .chain(([k, v, list, s]) =>
    fc.constantFrom(
      [k, (labels) => labels.has(k)],
      [`!${s}${k}`, (labels) => !labels.has(k)],
      [`${k}${s}=${s}${v}`, (labels) => labels.get(k) === v],
      [`${k}${s}==${s}${v}`, (labels) => labels.get(k) === v],
      [`${k}${s}!=${s}${v}`, (labels) => labels.get(k) !== v],
      [`${k} in${s}(${s}${list.join(`${s},`)})`, (labels) => list.includes(labels.get(k))],
      [`${k} notin${s}(${list.join(`,${s}`)}${s})`, (labels) => !list.includes(labels.get(k))],
      [`${k}${s}>${s}7`, (labels) => labels.get(k) === '12'],
      [`${k}${s}<${s}12`, (labels) => labels.get(k) === '7'],
    ),
  );

test('a label selector means the conjunction of its requirements', () => {
  fc.assert(
    fc.property(
      fc.array(requirement, { maxLength: 3 }),
      fc.array(fc.tuple(key, value)),
      space,
      (requirements, pairs, s) => {
        const labelSelector = requirements.map(([text]) => text).join(`${s},${s}`);
        const expected = requirements.every(([, holds]) => holds(new Map(pairs)));
        expect(selects({ labelSelector }, { labels: Object.fromEntries(pairs) })).toBe(expected);
      },
    ),
    settings,
  );
});

test('a field selector finds any name, once it is escaped', () => {
  const name = fc.string({ unit: fc.constantFrom(...'a,=\\!() '), minLength: 1 });
  fc.assert(
    fc.property(name, name, (wanted, actual) => {
      const escaped = wanted.replace(/[\\,=]/g, '\\$&');
      expect(
        selects(
          { fieldSelector: `metadata.name=${escaped},metadata.namespace==n` },
          { name: wanted, namespace: 'n' },
        ),
      ).toBe(true);
      expect(selects({ fieldSelector: `metadata.name!=${escaped}` }, { name: actual })).toBe(
        wanted !== actual,
      );
    }),
    settings,
  );
});

test('any text is either a selector or a 400', () => {
  const text = fc.string({ unit: fc.constantFrom(...'a1/ ,()=!<>\\\n', ' in ', 'metadata.name') });
  fc.assert(
    fc.property(fc.constantFrom('labelSelector', 'fieldSelector'), text, (parameter, selector) => {
      try {
        return (
          typeof selects({ [parameter]: selector }, { name: 'a', labels: { a: '1' } }) === 'boolean'
        );
      } catch (error) {
        return error instanceof ApiError && error.code === 400;
      }
    }),
    settings,
  );
});

test.each([
  'a,',
  ',a',
  'a b',
  'a in x',
  'a in (x',
  'a=(x)',
  '!a=b',
  'a=b=c',
  'a>x',
  '-a',
  'a=b c',
  'A_/b',
])('%s is refused', (labelSelector) => {
  expect(() => selects({ labelSelector }, {})).toThrow('unable to parse requirement');
});
