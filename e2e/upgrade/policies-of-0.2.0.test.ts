// What version 0.2.0 stored of policies, sponsors and field managers, and that version beside this one.
import { beforeAll, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { founderOf, listed, POLICY } from '../support/policy.js';
import { releasedServer } from '../support/released.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

const keys = (...list) => ({ oidc: { keys: list.map((key) => key.jwk ?? key) } });

let etcd, old, current;
beforeAll(async () => {
  etcd = await Etcd.start();
  old = await Replica.start([etcd.flag], { command: await releasedServer('0.2.0') });
  current = await Replica.start([etcd.flag]);
});

test('policies, sponsors and managedFields open unchanged, and give the same JWKS', async () => {
  const universe = new Universe();
  const owner = founderOf(universe);
  const [node, thief] = [0, 1].map(() => universe.member('node', { groups: ['cp'] }));
  const [real, stolen, serial, withdrawn, workers] = [0, 1, 2, 3, 4].map(() => signingKey());
  await node.apply(old, keys(real, withdrawn));
  await thief.patch(old, { spec: keys(real, withdrawn, stolen) });
  await node.patch(old, { spec: keys(real, withdrawn, { ...stolen.jwk, kid: 'renamed' }) });
  await node.apply(old, { addresses: ['a'] }, { manager: 'heartbeat' });
  await node.apply(old, keys({ ...serial.jwk, kid: '7' }), {
    manager: 'nodeup-register',
    namespace: 'kops',
  });
  await universe.member('worker').apply(old, keys(workers));
  const manifest = { publishers: [{ group: 'cp' }], revoked: [], withdrawnKeys: [withdrawn.kid] };
  await owner.set(old, manifest);
  const { body } = await owner.request(old, POLICY);
  body.spec.revoked = [{ key: thief.chain[0].id }];
  await owner.request(old, POLICY, { method: 'PUT', body });
  const stored = await etcd.contents(`/discovery/v1/${universe.id}`);

  const seenAt = async (replica) => [
    (await owner.list(replica)).body.items,
    (await owner.request(replica, POLICY)).body,
    (await universe.jwks(replica)).text,
  ];
  expect(await seenAt(current)).toEqual(await seenAt(old));
  expect(await universe.kids(current)).toEqual(['7', real.kid, serial.kid].sort());
  expect(await etcd.contents(`/discovery/v1/${universe.id}`)).toEqual(stored);

  // The manifest's own withdrawal is still its own, and the command's revocation is not.
  await owner.set(current, manifest);
  const answer = await owner.set(current, { ...manifest, withdrawnKeys: [] });
  expect(listed(answer, 'access widened')).toEqual([`withdrawnKeys ${withdrawn.kid} removed`]);
  expect((await thief.list(current)).status).toBe(401);

  // And the released version reads what this one adds to the records.
  await universe
    .member('node', { groups: ['cp'] })
    .apply(current, { ttlSeconds: 9999 }, { manager: 'x' });
  expect(await seenAt(old)).toEqual(await seenAt(current));
  expect(await old.metric('discovery_unreadable_records')).toBe(0);
});

test('a replica of 0.2.0 reports a policy with allowedKeys, and takes no write under it', async () => {
  const universe = new Universe();
  const [owner, node, key] = [founderOf(universe), universe.member(), signingKey()];
  await node.apply(current, keys(key));
  await owner.set(current, {});
  await owner.set(current, { allowedKeys: [key.kid] });
  await expect.poll(() => old.metric('discovery_unreadable_records')).toBe(1);
  const writes = [await node.apply(old, keys(key, signingKey())), await owner.set(old, {})];
  expect(writes.map(({ status }) => status)).toEqual([503, 503]);
  expect(await universe.kids(old)).toEqual([key.kid]);

  await owner.set(current, { revoked: [] });
  await expect.poll(() => old.metric('discovery_unreadable_records')).toBe(0);
});
