import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

test.concurrent(
  'a silent member goes, once, with its keys; one that renews and one without a ttl stay',
  async ({ expect }) => {
    const etcd = await Etcd.start();
    const [a, b] = await Promise.all([Replica.start([etcd.flag]), Replica.start([etcd.flag])]);
    const universe = new Universe();
    const [silent, renewing, lasting] = ['silent', 'renewing', 'lasting'].map((name) =>
      universe.member(name),
    );
    await lasting.apply(a);
    const watch = await lasting.watch(b);
    await renewing.apply(a, { ttlSeconds: 2 });
    const { lastSeen } = (
      await silent.apply(a, { ttlSeconds: 3, oidc: { keys: [signingKey().jwk] } })
    ).body.spec;

    const deletions = () => watch.summary.filter((line) => line.startsWith('DELETED'));
    for (let beat = 0; deletions().length === 0; beat++, await sleep(100)) {
      expect((await renewing.apply([a, b][beat % 2], { ttlSeconds: 2 })).status).toBe(200);
    }
    expect(Date.now() - Date.parse(lastSeen)).toBeGreaterThan(3000);
    expect([deletions(), await universe.kids(b)]).toEqual([['DELETED silent'], []]);
    await expect
      .poll(() => [...a.logs('audit'), ...b.logs('audit')].filter(({ verb }) => verb === 'expire'))
      .toMatchObject([{ object: 'default/silent' }]);
  },
);

test.concurrent(
  'an outage longer than the ttl expires nobody, even on a replica that did not see it',
  async ({ expect }) => {
    const etcd = await Etcd.start();
    const replica = await Replica.start([etcd.flag]);
    const member = new Universe().member();
    await member.apply(replica, { ttlSeconds: 3 });
    await expect.poll(() => etcd.contents('/discovery/pulse')).toHaveLength(1);
    await etcd.kill();
    await expect
      .poll(() => replica.metric('discovery_cache_staleness_seconds'))
      .toBeGreaterThan(10);
    await replica.process.kill();

    await etcd.up();
    const resumed = Date.now();
    await replica.up();
    const watch = await member.watch(replica);
    await expect.poll(() => watch.summary).toEqual(['ADDED node', 'DELETED node']);
    await expect.poll(() => replica.logs('audit')).toHaveLength(1);
    // A lower bound only, so a slow machine cannot fail it.
    expect(Date.parse(replica.logs('audit')[0].time) - resumed).toBeGreaterThan(3000 + 5000);
  },
);
