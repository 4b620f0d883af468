import { describe, expect, test } from 'vitest';
import { tempDir, waitFor } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { CRASH_CHECKERS } from './crash-checkers.js';

const KILLS = 6;
const WRITERS = 8;

const violations = (history) =>
  Object.entries(CRASH_CHECKERS)
    .map(([name, check]) => [name, check(history)])
    .filter(([, faults]) => faults.length > 0);

test('--data-dir loses no acknowledged write to kill -9, and repeats no revision', async () => {
  const replica = await Replica.start([`--data-dir=${tempDir()}`, '--write-rate=100000']);
  const universe = new Universe();
  const members = Array.from({ length: WRITERS }, (_, index) => universe.member(`w${index}`));
  const { jwk } = signingKey();
  const history = { writes: [], lives: [] };
  let serial = 0;

  async function recordStart() {
    const { metadata, items } = (await members[0].list(replica)).body;
    const state = items.map(({ metadata: { name, resourceVersion }, spec }) => [
      name,
      { value: spec.oidc.keys[0].kid, revision: Number(resourceVersion) },
    ]);
    history.lives.push({
      revision: Number(metadata.resourceVersion),
      state: Object.fromEntries(state),
    });
    const { keys = [] } = (await universe.jwks(replica)).body;
    expect(keys.map(({ kid }) => kid).sort()).toEqual(state.map(([, { value }]) => value).sort());
  }

  async function writeUntilCut(member, life) {
    for (let outcome; outcome !== 'unknown';) {
      const value = ++serial % 5 === 0 ? undefined : `k${serial}`;
      const spec = { oidc: { keys: [{ ...jwk, kid: value }] } };
      const answer = await (value ? member.apply(replica, spec) : member.delete(replica)).catch(
        () => ({ status: 503 }),
      );
      outcome = answer.status < 300 ? 'acknowledged' : answer.status < 500 ? 'refused' : 'unknown';
      const revision =
        value && answer.status < 300 ? Number(answer.body.metadata.resourceVersion) : undefined;
      history.writes.push({ object: member.name, value, life, outcome, revision });
    }
  }

  for (let life = 0; life < KILLS; life++) {
    await recordStart();
    const writers = members.map((member) => writeUntilCut(member, life));
    const acknowledged = () =>
      history.writes.filter((write) => write.life === life && write.outcome === 'acknowledged');
    await waitFor('writes', () => acknowledged().length >= 40);
    await replica.process.kill();
    await Promise.all(writers);
    await replica.up();
  }
  await recordStart();
  expect(violations(history)).toEqual([]);
});

describe('the checkers', () => {
  const good = () => ({
    writes: [
      { object: 'a', value: 'a1', life: 0, outcome: 'acknowledged', revision: 11 },
      { object: 'a', value: 'a2', life: 0, outcome: 'acknowledged', revision: 12 },
      { object: 'a', value: 'a3', life: 0, outcome: 'refused' },
      { object: 'b', value: 'b1', life: 0, outcome: 'acknowledged', revision: 13 },
      { object: 'b', value: 'b2', life: 0, outcome: 'unknown' },
      { object: 'b', life: 1, outcome: 'acknowledged' },
      { object: 'c', value: 'c1', life: 1, outcome: 'acknowledged', revision: 21 },
      { object: 'c', life: 1, outcome: 'unknown' },
    ],
    lives: [
      { revision: 10, state: {} },
      {
        revision: 20,
        state: { a: { value: 'a2', revision: 12 }, b: { value: 'b2', revision: 14 } },
      },
      {
        revision: 30,
        state: { a: { value: 'a2', revision: 12 }, c: { value: 'c1', revision: 21 } },
      },
    ],
  });

  test('pass a right history', () => expect(violations(good())).toEqual([]));

  const shows = (life, object, found) => (history) => (history.lives[life].state[object] = found);
  test.each([
    ['a lost write', 'writesSurvive', shows(1, 'a', { value: 'a1', revision: 11 })],
    ['an object lost in a later kill', 'writesSurvive', shows(2, 'a', undefined)],
    ['a refused write', 'writesSurvive', shows(1, 'a', { value: 'a3', revision: 15 })],
    ['an undone delete', 'writesSurvive', shows(2, 'b', { value: 'b2', revision: 14 })],
    ['a changed revision', 'writesSurvive', shows(2, 'c', { value: 'c1', revision: 22 })],
    ['an object that nobody wrote', 'writesSurvive', shows(2, 'z', { value: 'z', revision: 22 })],
    ['a start below the last write', 'revisionsNeverRepeat', (h) => (h.lives[1].revision = 12)],
    ['a revision given twice', 'revisionsNeverRepeat', (h) => (h.writes[0].revision = 12)],
    ['a revision of an earlier life', 'revisionsNeverRepeat', (h) => (h.lives[1].revision = 21)],
  ])('fail %s', (_name, checker, spoil) => {
    const history = good();
    spoil(history);
    expect(violations(history).map(([name]) => name)).toEqual([checker]);
  });
});
