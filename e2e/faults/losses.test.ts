// Old snapshots, old exports and deletes by etcdctl, under publishers and a thief who go on writing.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { founderOf } from '../support/policy.js';
import { cleanUp, tempDir, tempFile, waitFor } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { command, holding, publishKey, startCommand, withKey } from '../support/storage.js';
import { Universe } from '../support/universe.js';
import { seeded, SEEDS } from './endure.js';
import { allAcknowledgedIsBack, nothingKnownIsUndone } from './loss-checkers.js';

/** With the keys of the rounds, a universe stays under the cap on its JWKS. */
const KEYS_IN_UNIVERSE = 30;
const timeout = 20_000;
const now = () => performance.now();

class Traffic {
  reads = [];
  changes = [];
  /** The universes that readers ask for. */
  universes = [];
  thieves = [];
  losses = 0;
  running = true;

  constructor(replicas, random) {
    Object.assign(this, { replicas, random });
    this.loops = replicas.flatMap((_, index) => [this.publisher(index), this.reader(index)]);
  }

  async change(kind, universe, kid, act) {
    const [change, losses] = [{ kind, universe: universe.id, kid, start: now() }, this.losses];
    this.changes.push(change);
    const answer = await act().catch(() => ({ status: 0 }));
    // A write that overlaps a loss can be confirmed by etcd and reach no replica.
    change.acknowledged =
      ![0, 403, 503, 504].includes(answer.status) && losses === this.losses && losses % 2 === 0;
    if (change.acknowledged) expect(answer.status ?? 200, answer.text).toBeLessThan(300);
    return change.acknowledged;
  }

  async publisher(index) {
    for (let count = 0, universe; this.running; await sleep(100 + 200 * this.random())) {
      if (count % KEYS_IN_UNIVERSE === 0 && universe?.firstKey !== count)
        this.universes.push((universe = Object.assign(new Universe(), { firstKey: count })));
      const [replica, kid] = [this.replicas[index], `key-${index}-${this.changes.length}`];
      universe.publisher ??= universe.member();
      const send = () =>
        universe.publisher.apply(replica, withKey(kid), { namespace: kid, timeout });
      if (await this.change('key', universe, kid, send)) count++;
      const thief = this.thieves.at(-1);
      await thief?.member.apply(replica, thief.spec, { timeout }).catch(() => undefined);
    }
  }

  async read(replica, universe) {
    const start = now();
    const { status, text } = await universe
      .jwks(this.replicas[replica], { timeout })
      .catch(() => ({ status: 0 }));
    const kids = status === 200 ? JSON.parse(text).keys.map(({ kid }) => kid) : [];
    return { replica, universe: universe.id, start, status, kids };
  }

  async reader(replica) {
    for (; this.running; await sleep(100))
      for (const universe of this.universes) this.reads.push(await this.read(replica, universe));
  }

  /** Waits until every replica has answered for a universe in some way. */
  async seen({ id }, condition) {
    const from = now();
    for (const replica of this.replicas.keys()) {
      await waitFor(`replica ${replica} to answer with ${condition}`, () =>
        this.reads.some(
          (read) =>
            read.start > from &&
            read.replica === replica &&
            read.universe === id &&
            condition(read),
        ),
      );
    }
  }

  async finish() {
    this.running = false;
    await Promise.all(this.loops);
    const final = [];
    for (const [index, replica] of this.replicas.entries()) {
      // A consistent read, after which the replica has every write.
      expect((await new Universe().member().list(replica)).status).toBe(200);
      for (const universe of this.universes) final.push(await this.read(index, universe));
    }
    return { reads: this.reads, changes: this.changes, final };
  }
}

/** Each takes a copy of the older data, and gives the function that makes the store lose the newer. */
const LOSSES = {
  async 'an old snapshot'(etcd) {
    const snapshot = join(tempDir(), 'snapshot');
    await etcd.ctl(['snapshot', 'save', snapshot]);
    return async () => {
      await etcd.kill();
      await etcd.restore(snapshot);
      await etcd.up();
    };
  },
  async 'an old export'(etcd) {
    const file = tempFile('export.jsonl', await command(['export', etcd.flag]));
    return async () => {
      await etcd.ctl(['del', '--prefix', '/discovery/']);
      // A replica's mark can come between the import's first look and its own mark.
      await waitFor('the import', () => command(['import', file, etcd.flag]));
    };
  },
  async 'a deleted prefix'(etcd, random) {
    return async (robbed, blocked) => {
      const prefixes = [
        'v1/',
        `v1/${robbed.id.slice(0, 1)}`,
        `v1/${robbed.id}/`,
        'policies/',
        'p',
        `blocks/${blocked.id}`,
      ];
      await etcd.ctl([
        'del',
        '--prefix',
        `/discovery/${prefixes[Math.floor(random() * prefixes.length)]}`,
      ]);
    };
  },
};

afterEach(cleanUp);

test.each(SEEDS)(
  'no replica forgets a key, a revocation or a block, and one recover brings all back, seed %i',
  { timeout: 600_000 },
  async (seed) => {
    const [etcd, random] = [await Etcd.start(), seeded(seed)];
    const flags = [0, 1].map(() => [etcd.flag, `--cache-dir=${tempDir()}`]);
    const replicas = await Promise.all(
      flags.map((each) => Replica.start([...each, '--shutdown-delay=0'])),
    );
    const traffic = new Traffic(replicas, seeded(seed + 1000));
    const order = Object.entries(LOSSES)
      .map((loss) => [random(), loss])
      .sort(([a], [b]) => a - b);
    try {
      for (const [, [name, prepare]] of order) {
        const [robbed, blocked] = [
          (await publishKey(replicas[0])).universe,
          (await publishKey(replicas[0])).universe,
        ];
        const thief = { member: robbed.member('thief'), spec: withKey(`stolen under ${name}`) };
        const [{ kid: stolen }] = thief.spec.oidc.keys;
        await thief.member.apply(replicas[0], thief.spec);
        traffic.universes.push(robbed, blocked);
        traffic.thieves.push(thief);
        await traffic.seen(robbed, ({ kids }) => kids.includes(stolen));
        await traffic.seen(blocked, ({ status }) => status === 200);
        const lose = await prepare(etcd, random);

        const revoke = () => founderOf(robbed).set(replicas[0], { revoked: [{ name: 'thief' }] });
        await traffic.change('key', robbed, 'k2', () =>
          robbed.member('new').apply(replicas[0], withKey('k2')),
        );
        await traffic.change('revocation', robbed, stolen, revoke);
        await traffic.change('block', blocked, undefined, () =>
          command(['block', blocked.id, etcd.flag]),
        );
        await traffic.seen(robbed, ({ kids }) => kids.join() === 'k1,k2');
        await traffic.seen(blocked, ({ status }) => status === 404);

        const stopped = replicas.filter(() => random() < 0.5);
        traffic.losses++;
        for (const replica of stopped) await replica.process.kill('SIGTERM');
        await lose(robbed, blocked);
        traffic.losses++;
        for (const replica of stopped) await replica.up(false);
        await waitFor(`both replicas' notes after ${name}`, async () => {
          const [[identity], [notes]] = await Promise.all(
            ['identity', 'holders'].map((key) => etcd.contents(`/discovery/${key}`)),
          );
          const { mark, holders } = JSON.parse(notes.value);
          return mark === JSON.parse(identity.value).mark && holders.length === replicas.length;
        });
        await traffic.seen(robbed, ({ status }) => status === 200 || status === 503);

        const recover = (index) => startCommand(['recover', '--yes', ...flags[index]]).exited;
        let outcome = await recover(0);
        if (outcome.code !== 0) {
          expect(outcome.stderr).toContain('holds newer data');
          outcome = await recover(1);
        }
        expect(outcome, name).toMatchObject({ code: 0 });
        for (const replica of replicas) await holding(replica, 0);
        await waitFor(
          'a write',
          async () => (await robbed.member('after').apply(replicas[0])).status < 300,
        );
      }
    } catch (error) {
      traffic.running = false;
      throw error;
    }
    const history = await traffic.finish();
    for (const check of [nothingKnownIsUndone, allAcknowledgedIsBack])
      expect(check(history).slice(0, 10), check.name).toEqual([]);
    // Checkers pass an empty history too.
    expect(history.changes.filter(({ acknowledged }) => acknowledged).length).toBeGreaterThan(9);
    expect(history.reads.filter(({ status }) => status === 200).length).toBeGreaterThan(30);
  },
);
