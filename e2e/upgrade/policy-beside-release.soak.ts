import { expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { founderOf } from '../support/policy.js';
import { releasedServer } from '../support/released.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

test(
  'version 0.1.0 works beside a policy, does not enforce it, and keeps sponsors',
  { timeout: 600_000 },
  async () => {
    const etcd = await Etcd.start();
    const [old, current] = [
      await Replica.start([etcd.flag], { command: await releasedServer('0.1.0') }),
      await Replica.start([etcd.flag]),
    ];
    const universe = new Universe();
    const [thief, key] = [universe.member(), signingKey()];
    await thief.apply(current, { oidc: { keys: [key.jwk] } });
    await founderOf(universe).set(current, { revoked: [{ key: thief.chain[0].id }] });

    expect((await thief.apply(old, { addresses: ['a'], oidc: { keys: [key.jwk] } })).status).toBe(
      200,
    );
    expect([await universe.kids(old), await old.metric('discovery_unreadable_records')]).toEqual([
      [key.kid],
      0,
    ]);
    expect((await universe.member().get(current)).body.spec.addresses).toEqual(['a']);
    expect(await universe.kids(current)).toEqual([]);
  },
);

test.each(['0.2.0', 'present'])(
  'version 0.2.0 and this one enforce the same policy, when the %s one took the writes',
  async (writer) => {
    const etcd = await Etcd.start();
    const old = await Replica.start([etcd.flag], { command: await releasedServer('0.2.0') });
    const current = await Replica.start([etcd.flag]);
    const through = writer === 'present' ? current : old;
    const universe = new Universe();
    const [control, thief, node] = ['cp-1', 'cp-2', 'node'].map((name) => universe.member(name));
    const [good, withdrawn, stolen, uninvited] = [1, 2, 3, 4].map(() => signingKey());
    const holding = (...keys) => ({ oidc: { keys: keys.map(({ jwk }) => jwk) } });
    await control.apply(through, holding(good, withdrawn));
    await thief.apply(through, holding(stolen));
    await node.apply(through, holding(uninvited));
    await founderOf(universe).set(through, {
      publishers: [{ name: 'cp-*' }],
      revoked: [{ key: thief.chain[0].id }],
      withdrawnKeys: [withdrawn.kid],
    });

    for (const replica of [old, current]) {
      await expect.poll(() => universe.kids(replica)).toEqual([good.kid]);
      expect((await thief.apply(replica, holding(stolen))).status).toBe(401);
      expect((await control.apply(replica, holding(good, withdrawn))).status).toBe(200);
      expect(await replica.metric('discovery_unreadable_records')).toBe(0);
    }
    expect((await universe.jwks(old)).text).toBe((await universe.jwks(current)).text);
  },
);
