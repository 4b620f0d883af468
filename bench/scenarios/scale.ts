import { Etcd } from '../../e2e/support/etcd.js';
import { jwksPath, randomIds, register, seedInBulk } from '../data.js';
import { clock, column, interleave, type Row, type Settings } from '../measure.js';
import {
  etcdMetric,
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
  await seedInBulk(etcd, prefix, universes, each);
  return async () => {
    const start = clock();
    const replica = await startReplica(etcd, [`--etcd-prefix=${prefix}`]);
    const seconds = (clock() - start) / 1000;
    if ((await replica.metric('discovery_endpoints')) !== count * each)
      throw new Error('endpoints are missing');
    return { seconds, megabytes: await memoryInUse(replica, universes) };
  };
}

const FIGURES = {
  megabytes: { name: 'memory', unit: 'MB' },
  seconds: { name: 'start to ready', unit: 's' },
};

function row(
  work: string,
  figure: keyof Start,
  ours: Start[],
  against: string,
  baseline: Row['baseline'],
  atMost: number,
): Row {
  const { name, unit } = FIGURES[figure];
  const target = { atMost };
  return { work: `${work}: ${name}`, ours: column(ours, figure), unit, against, baseline, target };
}

/** For ten times the endpoints. */
function growthRows(work: string, large: Start[], against: string, small: Start[]): Row[] {
  return (['megabytes', 'seconds'] as const).map((figure) =>
    row(work, figure, large, against, column(small, figure), 10),
  );
}

export async function scale({ starts, peerBin }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start();
  const task: Task = {
    task: 'range',
    hosts: etcd.endpoints,
    prefix: '/large/v1',
    expected: 100_000,
  };
  const { range, large, small, sparse } = await interleave(starts, {
    range: async () => ({
      seconds: await resultOf(startWorker('plain-etcd', task)),
      megabytes: NaN,
    }),
    large: await prepare(etcd, '/large', 1000, ENDPOINTS_EACH),
    small: await prepare(etcd, '/small', 100, ENDPOINTS_EACH),
    sparse: await prepare(etcd, '/sparse', 100_000, 1),
  });
  const work = '100,000 endpoints';
  return [
    row(work, 'megabytes', large, 'kOps server', await peerMemory(peerBin), 1),
    row(`${work} that share no keys`, 'megabytes', sparse, 'a budget', 400, 1),
    row(work, 'seconds', large, 'etcd3 range', column(range, 'seconds'), 3),
    ...growthRows(work, large, 'ours with 10,000', small),
  ];
}

const databaseMegabytes = async (etcd: Etcd): Promise<number> =>
  (await etcdMetric(etcd, 'etcd_mvcc_db_total_size_in_use_in_bytes')) / 1e6;

export async function million(): Promise<Row[]> {
  const etcd = await Etcd.start({ args: ['--quota-backend-bytes=8000000000'] });
  const start = async (prefix: string, universes: number): Promise<[Start[], number]> => {
    const before = await databaseMegabytes(etcd);
    const measure = await prepare(etcd, prefix, universes, ENDPOINTS_EACH);
    return [[await measure()], (await databaseMegabytes(etcd)) - before];
  };
  const [[small, baseline], [large, ours]] = [
    await start('/small', 1000),
    await start('/large', 10_000),
  ];
  const [work, against] = ['1,000,000 endpoints', 'ours with 100,000'];
  return [
    ...growthRows(work, large, against, small),
    { work: `${work}: etcd's database`, ours, against, baseline, unit: 'MB' },
  ];
}
