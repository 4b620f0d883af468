import { expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { founderOf } from '../support/policy.js';
import { releasedServer } from '../support/released.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

test(
  'the last release works beside a policy, does not enforce it, and keeps sponsors',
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
