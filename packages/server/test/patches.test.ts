import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '#api';
import { applyJsonPatch, checkJsonPatch, mergePatch } from '../src/kube/write/patches.js';

const target = () => ({ list: ['a', 'b'], map: { 'x/y': 1, '~': 2 } });
function patched(...operations) {
  checkJsonPatch(operations);
  return applyJsonPatch(target(), operations, DEFAULT_LIMITS);
}

test.each([
  [{ op: 'add', path: '/list/1', value: 'x' }, { list: ['a', 'x', 'b'] }],
  [{ op: 'remove', path: '/map/x~1y' }, { map: { '~': 2 } }],
  [{ op: 'replace', path: '/map/~0', value: null }, { map: { 'x/y': 1, '~': null } }],
  [{ op: 'move', from: '/list/0', path: '/list/-' }, { list: ['b', 'a'] }],
  [{ op: 'copy', from: '/list', path: '/map' }, { map: ['a', 'b'] }],
  [{ op: 'test', path: '/list', value: ['a', 'b'] }, {}],
  [{ op: 'replace', path: '/map/new', value: 3 }, { map: { 'x/y': 1, '~': 2, new: 3 } }],
  [{ op: 'remove', path: '/list/-1' }, { list: ['a'] }],
  [{ op: 'replace', path: '/list/-2', value: 'x' }, { list: ['x', 'b'] }],
  [{ op: 'add', path: '/list/-1', value: 'x' }, { list: ['a', 'b', 'x'] }],
  [{ op: 'test', path: '/list/-1', value: 'b' }, {}],
  [{ op: 'move', from: '/list/-1', path: '/list/0' }, { list: ['b', 'a'] }],
  [{ op: 'test', path: '/missing', value: null }, {}],
])('JSON Patch %j', (operation, changes) => {
  expect(patched(operation)).toEqual({ ...target(), ...changes });
});

test.each([
  [{ op: 'test', path: '/list/0', value: 'b' }, 'the value differs'],
  [{ op: 'remove', path: '/list/2' }, 'nothing at'],
  [{ op: 'remove', path: '/list/-3' }, 'nothing at'],
  [{ op: 'replace', path: '/list/2', value: 1 }, 'nothing at'],
  [{ op: 'replace', path: '/missing/x', value: 1 }, 'nothing at'],
  [{ op: 'add', path: '/list/3', value: 1 }, 'cannot take it'],
  [{ op: 'move', from: '/map', path: '/map/inside' }, 'nothing at'],
  [{ op: '_get', path: '/list', value: 1 }, 'needs a known "op"'],
  [{ op: 'add', path: '/x' }, 'needs a known "op"'],
])('JSON Patch %j fails', (operation, cause) => {
  expect(() => patched(operation)).toThrow(cause);
});

test('no patch reaches a built-in object', () => {
  for (const path of [
    '/constructor/polluted',
    '/toString/polluted',
    '/__proto__/polluted',
    '/list/constructor/polluted',
  ]) {
    expect(() => patched({ op: 'add', path, value: 1 })).toThrow('nothing at');
  }
  expect(() => patched({ op: 'copy', from: '/constructor', path: '/x' })).toThrow('nothing at');
  mergePatch({}, JSON.parse('{"__proto__":{"polluted":1},"constructor":{"polluted":1}}'));
  for (const builtIn of [Object, Array, {}, {}.toString]) expect(builtIn.polluted).toBeUndefined();
});

test('a patch that keeps doubling the document is stopped', () => {
  const doublings = Array.from({ length: 25 }, (_, i) => ({ op: 'copy', from: '', path: `/${i}` }));
  expect(() => patched(...doublings)).toThrow('--max-values');
  const text = { op: 'add', path: '/text', value: 'x'.repeat(10_000) };
  expect(() => patched(text, ...doublings)).toThrow('--max-body-bytes');
});

test('a merge patch merges maps, replaces lists and removes nulls, on a copy', () => {
  const original = target();
  expect(mergePatch(original, { list: ['c'], map: { '~': null, n: { a: null, b: 1 } } })).toEqual({
    list: ['c'],
    map: { 'x/y': 1, n: { b: 1 } },
  });
  expect(original).toEqual(target());
});
