import { afterAll, afterEach, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { cleanUp, waitFor } from '../support/processes.js';
import { Proxy } from '../support/proxy.js';
import { Replica } from '../support/replica.js';
import { CHECKERS } from './checkers.js';
import { Workload } from './workload.js';

const ALL = [0, 1, 2];

/** Park and Miller's generator. A seed fixes the faults and their order, though not their timing. */
function seeded(seed) {
  let state = seed * 7919;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

/** Each fault lasts until the workload has shown what it should under it. */
function faultsFor({ etcd, replicas, proxies, history, random }) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const since = (records, condition, count) => {
    const from = performance.now();
    return waitFor(
      `${count} of ${condition}`,
      () => records.filter((record) => record.start > from && condition(record)).length >= count,
    );
  };
  const progress = (indexes = ALL, count = 4) =>
    Promise.all(
      indexes.map((index) =>
        since(
          history.writes,
          ({ replica, outcome }) => replica === index && outcome === 'acknowledged',
          count,
        ),
      ),
    );
  const others = (index) => ALL.filter((each) => each !== index);

  const kill = async (process, meanwhile, restart) => {
    await process.kill();
    await meanwhile();
    await restart();
  };
  const freeze = async (process, meanwhile) => {
    process.signal('SIGSTOP');
    await meanwhile();
    process.signal('SIGCONT');
  };
  const onReplica = (harm) => async () => {
    const replica = pick(ALL);
    const start = performance.now();
    await harm(
      replicas[replica].process,
      () => progress(others(replica), 15),
      () => replicas[replica].up(),
    );
    history.downtimes.push({ replica, start, end: performance.now() });
  };
  const onMember = (harm, isLeader) => async () => {
    const leader = await waitFor('a leader', () => etcd.leader());
    const member = isLeader ? leader : pick(etcd.members.filter((each) => each !== leader));
    await harm(member.process, progress, () => etcd.up());
  };
  const whileCutOff = (then) => async () => {
    const replica = pick(ALL);
    proxies[replica].forEach((proxy) => proxy.block());
    await progress(others(replica), 15);
    await then(proxies[replica], () =>
      proxies[replica].forEach((proxy) => (proxy.blocked = false)),
    );
  };

  const faults = {
    'kill a replica': onReplica(kill),
    'freeze a replica': onReplica(freeze),
    'kill a follower': onMember(kill, false),
    'kill the leader': onMember(kill, true),
    'freeze a follower': onMember(freeze, false),
    'freeze the leader': onMember(freeze, true),
    async 'remove quorum'() {
      const survivor = pick(etcd.members);
      await Promise.all(
        etcd.members.filter((member) => member !== survivor).map(({ process }) => process.kill()),
      );
      await since(history.writes, ({ status }) => status >= 503, 3);
      await etcd.up();
    },
    'cut a catch-up': whileCutOff(async (links, reconnect) => {
      const cuts = () => links.reduce((sum, { cuts }) => sum + cuts, 0);
      const before = cuts();
      links.forEach((link) => (link.cutAfterBytes = 4000));
      reconnect();
      await waitFor('two cuts', () => cuts() >= before + 2);
      links.forEach((link) => (link.cutAfterBytes = undefined));
    }),
    'compact past a replica': whileCutOff(async (_links, reconnect) => {
      await etcd.compact();
      reconnect();
    }),
  };
  const order = Object.entries(faults)
    .map((fault) => [random(), fault])
    .sort(([a], [b]) => a - b);
  return { order: order.map(([, fault]) => fault), progress };
}

const totals = {};
afterEach(cleanUp);
afterAll(() => console.log(`fault suite: ${JSON.stringify(totals)}`));

const first = Number(process.env.SOAK_SEED ?? 1);
const seeds = Array.from(
  { length: Number(process.env.SOAK_ROUNDS ?? 1) },
  (_, round) => first + round,
);

test.each(seeds)(
  'three replicas on three etcd members keep every promise under faults, seed %i',
  { timeout: 300_000 },
  async (seed) => {
    const etcd = await Etcd.start({ size: 3 });
    const proxies = [[], [], []];
    for (const links of proxies)
      for (const { port } of etcd.members) links.push(await Proxy.start(port));
    const replicas = await Promise.all(
      proxies.map((links) => Replica.start([`--etcd-endpoints=${links.map(({ url }) => url)}`])),
    );
    const workload = new Workload(replicas, seeded(seed + 1000));
    const { order, progress } = faultsFor({
      etcd,
      replicas,
      proxies,
      history: workload.history,
      random: seeded(seed),
    });

    await workload.start();
    try {
      await progress();
      for (const [name, inflict] of order) {
        await inflict()
          .then(() => progress())
          .catch((cause) => Promise.reject(new Error(`no recovery from: ${name}`, { cause })));
      }
    } catch (error) {
      Object.assign(workload, { writing: false, observing: false });
      throw error;
    }
    const history = await workload.finish(etcd);

    expect(workload.surprises).toEqual([]);
    for (const [name, check] of Object.entries(CHECKERS))
      expect(check(history).slice(0, 10), name).toEqual([]);

    const writes = (outcome) => history.writes.filter((write) => write.outcome === outcome).length;
    const counts = {
      faults: order.length,
      acknowledgedWrites: writes('acknowledged'),
      refusedWrites: writes('refused'),
      unknownWrites: writes('unknown'),
      consistentReads: history.reads.length,
      watchEvents: history.watches.flatMap(({ events }) => events).length,
      publicReads: history.publicReads.filter(({ status }) => status === 200).length,
    };
    for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
    // Checkers pass an empty history too.
    for (const name of ['acknowledgedWrites', 'consistentReads', 'watchEvents', 'publicReads'])
      expect(counts[name], name).toBeGreaterThan(50);
  },
);
