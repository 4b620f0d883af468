import { expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { SERVER } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

const TWO_DAYS = 2 * 86_400;
const SKEW = 'discovery_clock_skew_seconds';

test('a replica that is two days fast says so, and retires no key early', async () => {
  const etcd = await Etcd.start();
  const right = await Replica.start([etcd.flag]);
  const universe = new Universe();
  const keys = [signingKey(), signingKey()];
  for (const [index, { jwk }] of keys.entries()) {
    const member = universe.member(`node-${index}`);
    await member.apply(right, { oidc: { keys: [jwk] } }, { manager: 'nodeup-register' });
  }
  const kids = keys.map(({ kid }) => kid).sort();
  await expect.poll(async () => (await etcd.contents('/discovery/clocks')).length).toBe(1);

  const fastClock = `const { now } = Date; Date.now = () => now() + ${TWO_DAYS * 1000};`;
  const command = [process.execPath, `--import=data:text/javascript,${fastClock}`, SERVER];
  const fast = await Replica.start([etcd.flag], { command });
  expect((await universe.kids(fast)).sort()).toEqual(kids);

  await expect.poll(() => fast.metric(SKEW)).toBeGreaterThan(TWO_DAYS - 60);
  await expect.poll(() => right.metric(SKEW)).toBeLessThan(60 - TWO_DAYS);
  for (const replica of [right, fast]) {
    await expect.poll(() => replica.logs('clock skew')).toHaveLength(1);
    expect((await universe.kids(replica)).sort()).toEqual(kids);
  }

  // If the fast clock is the true one, a registration through the other must still give a whole grace period.
  const spec = { oidc: { keys: [signingKey().jwk] } };
  await universe.member('node-2').apply(right, spec, { manager: 'nodeup-register' });
  const [{ value }] = await etcd.contents(`/discovery/v1/${universe.id}/default/node-2`);
  expect(JSON.parse(value).registrations[0]).toBeGreaterThan(Date.now() + (TWO_DAYS - 600) * 1000);
});
