import { afterEach, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { cleanUp, waitFor } from '../support/processes.js';
import { Proxy } from '../support/proxy.js';
import { Replica } from '../support/replica.js';
import { endure, seeded, SEEDS } from './endure.js';
import { Workload } from './workload.js';

const ALL = [0, 1, 2];

/** Each fault lasts until the workload has shown what it should under it. */
function faultsFor({ etcd, replicas, proxies, workload, random }) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const { history } = workload;
  const progress = (...args) => workload.progress(...args);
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

  return {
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
      await workload.since(history.writes, ({ status }) => status >= 503, 3);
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
}

afterEach(cleanUp);

test.each(SEEDS)(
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
    const random = seeded(seed);
    await endure(workload, etcd, faultsFor({ etcd, replicas, proxies, workload, random }), random);
  },
);
