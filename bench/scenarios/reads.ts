import { Etcd } from '../../e2e/support/etcd.js';
import { request } from '../../e2e/support/http.js';
import { jwksPath, randomIds, register, seed, seedInBulk } from '../data.js';
import { interleave, median, paceRow, type Pace, type Row, type Settings } from '../measure.js';
import { KEY_WORKS } from '../report.js';
import {
  etcdMetric,
  startBare,
  startNginx,
  startPeer,
  startReplica,
  type Running,
} from '../servers.js';
import { wrk } from '../wrk.js';

const HEADERS = [
  'content-type',
  'content-length',
  'cache-control',
  'etag',
  'access-control-allow-origin',
];

export async function reads({ rounds, seconds, peerBin }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start();
  const [[small = '', large = ''], many] = [randomIds(2), randomIds(30_000)];
  await seed(etcd, '/few', [small], 3);
  await seed(etcd, '/few', [large], 1000);
  await seedInBulk(etcd, '/many', many, 3);
  const [ours, spread] = [
    await startReplica(etcd, ['--etcd-prefix=/few']),
    await startReplica(etcd, ['--etcd-prefix=/many']),
  ];
  const { text, headers } = await request(ours, jwksPath(small));
  const bare = await startBare(
    'https',
    text,
    HEADERS.flatMap((name) => [name, String(headers[name])]),
  );
  const nginx = await startNginx(text);
  const peer = peerBin ? await startPeer(peerBin) : undefined;

  /** Checks one answer in full, warms the server up, and gives a function that measures it. */
  const contender = async (
    server: Running | undefined,
    universes: string[],
    warmUp: number = 2,
  ): Promise<() => Promise<Pace>> => {
    if (!server) return () => Promise.resolve({ perSecond: NaN, cpu: NaN });
    const paths = universes.map(jwksPath);
    const sample = await request(server, paths[0] ?? '');
    if ((sample.body as { keys: unknown[] }).keys.length !== 2)
      throw new Error(`a wrong key set: ${sample.text}`);
    const load = { server, paths, bodyLength: sample.text.length, seconds };
    await wrk({ ...load, seconds: warmUp });
    return () => wrk(load);
  };
  const peerSmall = peer ? [await register(peer.port, 3)] : [];
  // In two groups, since a server that has sat idle for long is slower at first.
  const contenders = {
    peer: await contender(peer, peerSmall),
    ours: await contender(ours, [small]),
    bare: await contender(bare, [small]),
    nginx: await contender(nginx, [small]),
  };
  const pace = await interleave(rounds, contenders);
  const size = await interleave(rounds, {
    peer: await contender(peer, peer ? [await register(peer.port, 1000)] : []),
    large: await contender(ours, [large]),
    small: contenders.ours,
    spread: await contender(spread, many, 6),
  });
  await spread.process.kill();

  // The watchdog calls etcd once a second whatever happens, so an idle stretch is the baseline.
  const callsDuring = async (work: () => Promise<unknown>): Promise<number> => {
    const before = await etcdMetric(etcd, 'grpc_server_started_total');
    await work();
    return (await etcdMetric(etcd, 'grpc_server_started_total')) - before;
  };
  const calls = await interleave(Math.min(rounds, 3), {
    reading: () => callsDuring(contenders.ours),
    idle: () => callsDuring(contenders.bare),
  });

  const [few, thousand] = [KEY_WORKS.reads, 'JWKS reads, 1,000 endpoints'];
  return [
    paceRow(few, pace.ours, 'kOps server', pace.peer, 1.5),
    paceRow(few, pace.ours, 'bare node:https', pace.bare, 1.1),
    paceRow(few, pace.ours, 'nginx', pace.nginx),
    paceRow(thousand, size.large, 'ours with 3', size.small, 0.9),
    paceRow(thousand, size.large, 'kOps server', size.peer, 5),
    paceRow('JWKS reads over 30,000 universes', size.spread, 'ours with 3', size.small, 0.8),
    {
      work: 'etcd calls during a round of reads',
      ours: median(calls.reading),
      against: 'no reads',
      baseline: median(calls.idle),
      unit: '',
      target: { atMost: 1 },
    },
  ];
}
