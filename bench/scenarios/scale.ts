import { Etcd } from '../../e2e/support/etcd.js';
import { jwksPath, randomIds, register, seed } from '../data.js';
import { clock, interleave, type Row, type Settings } from '../measure.js';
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

interface Start {
  seconds: number;
  megabytes: number;
}

/** Seeds a prefix, and gives a function that starts a replica on it. */
async function prepare(
  etcd: Etcd,
  prefix: string,
  count: number,
  each: number,
): Promise<() => Promise<Start>> {
  const universes = randomIds(count);
  await seed(etcd, prefix, universes, each);
  return async () => {
    const start = clock();
    const replica = await startReplica(etcd, [`--etcd-prefix=${prefix}`]);
    const seconds = (clock() - start) / 1000;
    if ((await replica.metric('discovery_endpoints')) !== count * each)
      throw new Error('endpoints are missing');
    return { seconds, megabytes: await memoryInUse(replica, universes) };
  };
}

const memoryRow = (
  work: string,
  ours: Start,
  against: string,
  baseline: number,
  atMost: number,
): Row => ({
  work: `${work}: memory`,
  ours: ours.megabytes,
  unit: 'MB',
  against,
  baseline,
  target: { atMost },
});

const readyRow = (
  work: string,
  ours: Start,
  against: string,
  baseline: number,
  atMost: number,
): Row => ({
  work: `${work}: start to ready`,
  ours: ours.seconds,
  unit: 's',
  against,
  baseline,
  target: { atMost },
});

export async function scale({ starts, peerBin }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start();
  const { large, small, sparse } = await interleave(starts, {
    large: await prepare(etcd, '/large', 1000, ENDPOINTS_EACH),
    small: await prepare(etcd, '/small', 100, ENDPOINTS_EACH),
    sparse: await prepare(etcd, '/sparse', 100_000, 1),
  });
  const task: Task = {
    task: 'range',
    hosts: etcd.endpoints,
    prefix: '/large/v1',
    expected: 100_000,
  };
  const { range } = await interleave(starts, {
    range: () => resultOf(startWorker('plain-etcd', task)),
  });
  const work = '100,000 endpoints';
  return [
    memoryRow(work, large, 'kOps server', await peerMemory(peerBin), 1),
    memoryRow(work, large, 'ours with 10,000', small.megabytes, 12),
    memoryRow(`${work} that share no keys`, sparse, 'the budget', 400, 1),
    readyRow(work, large, 'etcd3 range', range, 3),
    readyRow(work, large, 'ours with 10,000', small.seconds, 12),
  ];
}

export async function million(): Promise<Row[]> {
  const etcd = await Etcd.start({ args: ['--quota-backend-bytes=8000000000'] });
  const small = await (await prepare(etcd, '/small', 1000, ENDPOINTS_EACH))();
  const large = await (await prepare(etcd, '/large', 10_000, ENDPOINTS_EACH))();
  const [work, against] = ['1,000,000 endpoints', 'ours with 100,000'];
  return [
    memoryRow(work, large, against, small.megabytes, 12),
    readyRow(work, large, against, small.seconds, 12),
  ];
}
