// What a member and an operator can find out about a request.
import { expect, test } from 'vitest';
import { kubectlWith } from '../support/kubectl.js';
import { waitFor } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { Member, Universe } from '../support/universe.js';

test('auth whoami shows the groups by which a policy selects publishers', async () => {
  const [replica, universe] = [await Replica.start(), new Universe()];
  const member = universe.member('cp-1', { groups: ['control-plane'] });
  const printed = await kubectlWith(member.kubeconfig(replica))('auth whoami -o json');
  expect(JSON.parse(printed).status.userInfo.groups).toEqual([
    'control-plane',
    `universe:${universe.id}`,
    'system:authenticated',
  ]);
});

test('the debug level logs each call of the API with its outcome, and the default level does not', async () => {
  const [debug, usual] = [await Replica.start(['--log-level=debug']), await Replica.start()];
  const member = new Universe().member();
  const stranger = new Member(member.universe, 'node', new Universe().member().chain);
  for (const replica of [debug, usual]) {
    await member.get(replica);
    await stranger.list(replica);
    await member.universe.jwks(replica);
    await member.apply(replica);
  }
  await waitFor('three lines', () => debug.logs('request').length >= 3);
  expect(debug.logs('request')).toMatchObject([
    {
      level: 'debug',
      method: 'GET',
      url: `/${member.universe.id}${member.path()}?`,
      code: 404,
      cn: 'node',
      address: '127.0.0.1',
      milliseconds: expect.any(Number),
      detail: expect.stringContaining('not found'),
    },
    { method: 'GET', code: 401 },
    { method: 'PATCH', code: 201 },
  ]);
  await waitFor('the audit line', () => usual.logs('audit').length > 0);
  expect(usual.logs('request')).toEqual([]);
});
