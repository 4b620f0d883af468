import { beforeAll, expect, test } from 'vitest';
import { CTL, output } from '../support/processes.js';
import { releasedCtl } from '../support/released.js';
import { Replica } from '../support/replica.js';
import { signingKey } from '../support/universe.js';
import { authority } from './support.js';

let replica;
beforeAll(async () => void (replica = await Replica.start()));

test.each([
  ['present', () => [process.execPath, CTL]],
  ['released', () => releasedCtl('0.2.0')],
])('long Cyrillic kids do not break the %s discoveryctl revoke', async (_, command) => {
  const [node, program] = await command();
  const { universe, flags } = authority(replica);
  const kids = [...'бвг'].map((letter) => letter.repeat(115));
  const keys = kids.map((kid) => ({ ...signingKey().jwk, kid }));
  await universe.member('thief').apply(replica, { oidc: { keys } });

  const args = [program, 'revoke', '--name=thief', ...flags, '--yes', '-o', 'json'];
  const result = JSON.parse(await output(node, args));
  expect(result).toMatchObject({ membersOut: ['thief'], complete: true });
  expect(result.keysOut.toSorted()).toEqual(kids);
  expect(await universe.kids(replica)).toEqual([]);
});
