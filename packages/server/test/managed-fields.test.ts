import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeFields, displayField, flatten, MAP } from '../src/managed-fields/field-set.js';
import { apply, update } from '../src/managed-fields/merge.js';

const assemble = ({ content, managedFields }) => ({
  ...content,
  metadata: { ...content.metadata, managedFields },
});
const labels = (value) => ({ metadata: { labels: value } });
const spec = (value) => ({ spec: value });

/** An operation is `[verb, manager, object]`. A conflict leaves the object as it was. */
function perform(live, [verb, manager, object], time = '2026-01-01T00:00:00Z') {
  if (verb === 'update')
    return assemble(update(live, object, live.metadata?.managedFields, { manager, time }));
  const result = apply(live, object, { manager, time }, verb === 'force');
  return result.conflicts ? live : assemble(result);
}

const play = (operations) => operations.reduce((live, operation) => perform(live, operation), {});

function ownersOf({ metadata }) {
  const entries = metadata?.managedFields ?? [];
  return Object.fromEntries(
    entries.map(({ manager, operation, fieldsV1 }) => [
      `${manager} ${operation}`,
      [...decodeFields(fieldsV1)].map(displayField),
    ]),
  );
}

test.each([
  [
    'an omitted field is removed, and so is the map that it leaves empty',
    [
      ['apply', 'a', spec({ addresses: ['x'], oidc: { keys: [] } })],
      ['apply', 'a', spec({ addresses: ['x'] })],
    ],
    spec({ addresses: ['x'] }),
    { 'a Apply': ['.spec.addresses'] },
  ],
  [
    'an empty map is a field',
    [
      ['apply', 'a', spec({ oidc: { keys: [] } })],
      ['apply', 'a', spec({ oidc: {} })],
    ],
    spec({ oidc: {} }),
    { 'a Apply': ['.spec.oidc'] },
  ],
  [
    'maps merge by key',
    [
      ['apply', 'a', labels({ x: '1' })],
      ['apply', 'b', labels({ y: '2' })],
    ],
    labels({ x: '1', y: '2' }),
    { 'a Apply': ['.metadata.labels.x'], 'b Apply': ['.metadata.labels.y'] },
  ],
  [
    'an equal value is shared, and stays when one owner leaves',
    [
      ['apply', 'a', labels({ x: '1' })],
      ['apply', 'b', labels({ x: '1' })],
      ['apply', 'a', {}],
    ],
    labels({ x: '1' }),
    { 'b Apply': ['.metadata.labels.x'] },
  ],
  [
    'a conflict changes nothing',
    [
      ['apply', 'a', labels({ x: '1' })],
      ['apply', 'b', labels({ x: '2', y: '2' })],
    ],
    labels({ x: '1' }),
    { 'a Apply': ['.metadata.labels.x'] },
  ],
  [
    'force moves only the fields in conflict',
    [
      ['apply', 'a', labels({ x: '1', y: '1' })],
      ['force', 'b', labels({ x: '2', y: '1' })],
    ],
    labels({ x: '2', y: '1' }),
    { 'a Apply': ['.metadata.labels.y'], 'b Apply': ['.metadata.labels.x', '.metadata.labels.y'] },
  ],
  [
    'an update takes what it changes, and releases what it removes',
    [
      ['apply', 'a', labels({ x: '1', y: '1', z: '1' })],
      ['update', 'u', labels({ x: '2', y: '1' })],
    ],
    labels({ x: '2', y: '1' }),
    { 'a Apply': ['.metadata.labels.y'], 'u Update': ['.metadata.labels.x'] },
  ],
  [
    'an apply takes over from an update without force',
    [
      ['update', 'u', spec({ addresses: ['x'], ttlSeconds: 1 })],
      ['apply', 'a', spec({ addresses: ['y'] })],
    ],
    spec({ addresses: ['y'], ttlSeconds: 1 }),
    { 'a Apply': ['.spec.addresses'], 'u Update': ['.spec', '.spec.ttlSeconds'] },
  ],
  [
    'lastSeen and identity belong to nobody',
    [['apply', 'a', { metadata: { name: 'n', uid: 'u' }, spec: { lastSeen: 'x', ttlSeconds: 1 } }]],
    spec({ ttlSeconds: 1 }),
    { 'a Apply': ['.spec.ttlSeconds'] },
  ],
])('%s', (_name, operations, expected, owners) => {
  const result = play(operations);
  expect([result.spec, result.metadata.labels]).toEqual([expected.spec, expected.metadata?.labels]);
  expect(ownersOf(result)).toEqual(owners);
});

test('the oldest of many updaters are merged, and no field loses its owner', () => {
  let live = {};
  for (let i = 10; i < 30; i++)
    live = perform(
      live,
      ['update', `m${i}`, labels({ ...live.metadata?.labels, [`k${i}`]: '' })],
      `2026-01-01T00:00:${i}Z`,
    );
  const owners = ownersOf(live);
  expect(Object.keys(owners)).toHaveLength(10);
  expect(owners['ancient-changes Update']).toContain('.metadata.labels.k10');
  expect(Object.values(owners).flat()).toHaveLength(21);
});

const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
const value = fc.constantFrom('1', '2');
const object = some({
  metadata: some({
    labels: some({ x: value, 'a.b/c': value, constructor: value }),
    annotations: some({ x: value }),
  }),
  spec: some({
    addresses: fc.array(value, { maxLength: 2 }),
    oidc: some({ keys: fc.array(some({ kid: value }), { maxLength: 1 }), issuerURL: value }),
  }),
});
const manager = fc.constantFrom('a', 'b', 'c');
const history = fc.array(fc.tuple(fc.constantFrom('apply', 'force', 'update'), manager, object), {
  maxLength: 8,
});
const settings = { seed: 4711, numRuns: 2000 };
const leaves = (each) =>
  new Map(
    [...flatten(each)]
      .filter(([, leaf]) => leaf !== MAP)
      .map(([field, leaf]) => [displayField(field), leaf]),
  );

test('an apply gives the object all that was sent, and a second one changes nothing', () => {
  fc.assert(
    fc.property(history, manager, object, (operations, name, config) => {
      const once = perform(play(operations), ['force', name, config]);
      for (const [field, leaf] of leaves(config)) expect(leaves(once).get(field)).toEqual(leaf);
      expect(
        apply(once, config, { manager: name, time: '2030-01-01T00:00:00Z' }, false).conflicts,
      ).toBeUndefined();
      expect(perform(once, ['apply', name, config], '2030-01-01T00:00:00Z')).toEqual(once);
    }),
    settings,
  );
});

test('without force, no applier loses a field or its value to another', () => {
  fc.assert(
    fc.property(history, manager, object, (operations, name, config) => {
      const before = play(operations);
      const after = perform(before, ['apply', name, config]);
      for (const [owner, fields] of Object.entries(ownersOf(before))) {
        if (owner === `${name} Apply` || owner.endsWith('Update')) continue;
        expect(ownersOf(after)[owner]).toEqual(fields);
        for (const field of fields)
          expect(leaves(after).get(field)).toEqual(leaves(before).get(field));
      }
    }),
    settings,
  );
});

test('every value has an owner, so an omitted field never lingers', () => {
  fc.assert(
    fc.property(history, (operations) => {
      const live = play(operations);
      expect(Object.values(ownersOf(live)).flat()).toEqual(
        expect.arrayContaining([...leaves(live).keys()]),
      );
    }),
    settings,
  );
});
