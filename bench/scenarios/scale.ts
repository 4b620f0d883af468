import { Etcd } from '../../e2e/support/etcd.js';
import { jwksPath, randomIds, register, seed } from '../data.js';
import { clock, interleave, median, type Row, type Settings } from '../measure.js';
import {
  residentMegabytes,
  resultOf,
  startPeer,
  startReplica,
  startWorker,
  type Running,
} from '../servers.js';
import { contextFor, encodeRequest, Wire } from '../wire.js';
import type { Task } from '../workers/plain-etcd.js';

const ENDPOINTS_EACH = 100;

/** Memory once every universe's keys have been read, with no pause for garbage to be collected. */
async function memoryInUse(server: Running, universes: string[]): Promise<number> {
  const wire = await Wire.open(server.port, contextFor());
  for (const universe of universes) await wire.send(encodeRequest('GET', jwksPath(universe)));
  wire.close();
  const megabytes = residentMegabytes(server);
  await server.process.kill();
  return megabytes;
}

async function peerMemory(binary: string | undefined): Promise<number> {
  if (!binary) return NaN;
  const peer = await startPeer(binary);
  const universes: string[] = [];
  while (universes.length < 1000) universes.push(await register(peer.port, ENDPOINTS_EACH));
  return memoryInUse(peer, universes);
}

export async function scale({ rounds, peerBin }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start();
  const prepare = async (
    prefix: string,
    count: number,
    each: number,
  ): Promise<{ ready: () => Promise<number>; memory: number[] }> => {
    const universes = randomIds(count);
    await seed(etcd, prefix, universes, each);
    const memory: number[] = [];
    const ready = async (): Promise<number> => {
      const start = clock();
      const replica = await startReplica(etcd, [`--etcd-prefix=${prefix}`]);
      const seconds = (clock() - start) / 1000;
      if ((await replica.metric('discovery_endpoints')) !== count * each)
        throw new Error('endpoints are missing');
      memory.push(await memoryInUse(replica, universes));
      return seconds;
    };
    return { ready, memory };
  };
  const [large, small, sparse] = [
    await prepare('/large', 1000, ENDPOINTS_EACH),
    await prepare('/small', 100, ENDPOINTS_EACH),
    await prepare('/sparse', 100_000, 1),
  ];
  const range: Task = {
    task: 'range',
    hosts: etcd.endpoints,
    prefix: '/large/v1',
    expected: 100_000,
  };
  const time = await interleave(Math.min(rounds, 3), {
    large: large.ready,
    small: small.ready,
    sparse: sparse.ready,
    range: () => resultOf(startWorker('plain-etcd', range)),
  });

  const [memory, ready] = [
    { work: '100,000 endpoints: memory', ours: median(large.memory), unit: 'MB' },
    { work: '100,000 endpoints: start to ready', ours: time.large, unit: 's' },
  ];
  return [
    {
      ...memory,
      against: 'kOps server',
      baseline: await peerMemory(peerBin),
      target: { atMost: 1 },
    },
    {
      ...memory,
      against: 'ours with 10,000',
      baseline: median(small.memory),
      target: { atMost: 12 },
    },
    {
      work: 'The same, each alone in its universe: memory',
      ours: median(sparse.memory),
      unit: 'MB',
      against: 'universes of 100',
      baseline: memory.ours,
    },
    { ...ready, against: 'etcd3 range', baseline: time.range, target: { atMost: 3 } },
    { ...ready, against: 'ours with 10,000', baseline: time.small, target: { atMost: 12 } },
  ];
}
