import { expect, test } from 'vitest';
import { CHECKERS } from './checkers.js';

function soundHistory() {
  const write = (token, adds, start, revision, outcome = 'acknowledged') => ({
    token,
    adds,
    isKey: adds && ['anchor', 'key'].includes(token),
    start,
    end: start + 1,
    revision,
    outcome,
  });
  const event = (type, object, tokens, revision) => ({ type, object, tokens, revision });
  const publicRead = (start, ...kids) => ({
    replica: 0,
    start,
    end: start + 1,
    status: 200,
    keys: kids.map((kid) => ({ kid, x: 'x' })),
  });
  const state = { anchor: ['anchor'], shared: ['a', 'b', 'c'] };
  return {
    anchor: 'anchor',
    materials: ['x'],
    writes: [
      write('anchor', true, 0, 1),
      write('a', true, 10, 2),
      write('key', true, 20, 3),
      write('b', true, 30, undefined, 'unknown'),
      write('key', false, 40),
      write('no', true, 45, undefined, 'refused'),
      write('c', true, 50, 6),
    ],
    reads: [
      { start: 25, end: 26, state: { anchor: ['anchor'], shared: ['a'], key: ['key'] } },
      { start: 60, end: 61, state: structuredClone(state) },
    ],
    watches: [
      {
        from: 1,
        until: 6,
        state: { anchor: ['anchor'], shared: [] },
        events: [
          event('MODIFIED', 'shared', ['a'], 2),
          event('ADDED', 'key', ['key'], 3),
          event('MODIFIED', 'shared', ['a', 'b'], 4),
          event('DELETED', 'key', ['key'], 5),
          event('MODIFIED', 'shared', ['a', 'b', 'c'], 6),
        ],
      },
    ],
    publicReads: [
      publicRead(25, 'anchor', 'key'),
      publicRead(35, 'anchor', 'key'),
      publicRead(55, 'anchor'),
      publicRead(65, 'anchor'),
      { ...publicRead(71), status: 0 },
    ],
    downtimes: [{ replica: 0, start: 70, end: 80 }],
    checkpoints: [5, 24],
    holds: [{ start: 42, end: 48 }],
    final: {
      state,
      records: ['r1', 'r2'],
      caches: [
        ['r1', 'r2'],
        ['r1', 'r2'],
      ],
      jwks: ['bytes', 'bytes'],
    },
  };
}

test.each(Object.keys(CHECKERS))('%s passes a sound history', (name) => {
  expect(CHECKERS[name](soundHistory())).toEqual([]);
});

test.each([
  ['noWriteLost', 'c is missing', (h) => h.final.state.shared.pop()],
  ['noWriteLost', 'after its delete', (h) => (h.final.state.key = ['key'])],
  ['noWriteLost', 'no was never written', (h) => h.final.state.shared.push('no')],
  ['noStaleRead', 'a is missing', (h) => h.reads[0].state.shared.pop()],
  ['noStaleRead', 'after its delete', (h) => (h.reads[1].state.key = ['key'])],
  ['watchesOrdered', 'out of order', (h) => h.watches[0].events.reverse()],
  ['watchesOrdered', 'out of order', (h) => (h.watches[0].from = 2)],
  ['watchesUnique', 'came twice', (h) => h.watches[0].events.push(h.watches[0].events[4])],
  ['watchesComplete', 'no event for 6', (h) => h.watches[0].events.pop()],
  ['watchesComplete', 'does not follow', (h) => h.watches[0].events.splice(2, 1)],
  ['watchesComplete', 'after its delete', (h) => h.watches[0].events.splice(3, 1)],
  [
    'watchesComplete',
    "is not etcd's",
    (h) => Object.assign(h.watches[0], { events: [], until: 1, isLast: true }),
  ],
  ['publicReadsRight', 'answered 0', (h) => (h.downtimes[0].replica = 1)],
  ['publicReadsRight', 'anchor key is missing', (h) => h.publicReads[0].keys.shift()],
  ['publicReadsRight', 'not a key that was written', (h) => (h.publicReads[0].keys[1].x = 'other')],
  [
    'publicReadsRight',
    'not a key that was written',
    (h) => h.publicReads[3].keys.push({ kid: 'no', x: 'x' }),
  ],
  ['publicReadsRight', 'vanished without a delete', (h) => h.publicReads[1].keys.pop()],
  ['publicReadsRight', 'came back', (h) => h.publicReads[3].keys.push({ kid: 'key', x: 'x' })],
  ['noKeyMissing', 'anchor is missing', (h) => (h.publicReads[3].keys = [])],
  // On a replica's first read, where there is no earlier one to compare with.
  ['noKeyMissing', 'key is missing', (h) => h.publicReads[0].keys.pop()],
  ['noKeyMissing', 'key is missing', (h) => (h.writes[4].outcome = 'refused')],
  ['apiShutDuringHolds', 'a write succeeded', (h) => (h.writes[5].outcome = 'acknowledged')],
  ['apiShutDuringHolds', 'a read succeeded', (h) => h.holds.push({ start: 55, end: 65 })],
  ['cachesEqualEtcd', 'replica 1 differs', (h) => h.final.caches[1].pop()],
  ['cachesEqualEtcd', 'different bytes', (h) => (h.final.jwks[1] = 'other')],
])('%s finds "%s"', (name, fault, spoil) => {
  const history = soundHistory();
  spoil(history);
  expect(CHECKERS[name](history).join('\n')).toContain(fault);
});
