// The same requests go to this service and to a real kube-apiserver. Their answers agree, or the
// manual says how they differ.
import { beforeAll, expect, test } from 'vitest';
import { read } from '../../support/manual.js';
import { BOTH_REFUSE, DIFFERENT, SAME } from './cases.js';
import { clientsOf, outcomeOf, startSides } from './sides.js';

const [, differences] = read('docs/api.md').split(/^## Differences from /m);

let sides;
beforeAll(async () => void (sides = await startSides()));

const answersTo = (run) => Promise.all(clientsOf(sides).map(run));

test.each(Object.entries(SAME))('%s gets the same answer', async (_name, run) => {
  const [theirs, ours] = (await answersTo(run)).map(outcomeOf);
  expect(ours).toEqual(theirs);
});

test.each(Object.entries(BOTH_REFUSE))('%s is refused', async (_name, run) => {
  expect((await answersTo(run)).map(({ status }) => status)).toEqual([422, 422]);
});

test.each(Object.entries(DIFFERENT))(
  '%s differs as the manual says',
  async (_name, [run, look, theirs, ours, words]) => {
    expect((await answersTo(run)).map(look)).toEqual([theirs, ours]);
    expect(differences.replace(/\s+/g, ' ')).toContain(words);
  },
);

test('/version names no later release than the one that it is compared with', async () => {
  const answers = await answersTo((client) => client.read('/version'));
  const [theirs, ours] = answers.map(({ body }) => Number.parseInt(body.minor));
  expect(ours).toBeLessThanOrEqual(theirs);
});
