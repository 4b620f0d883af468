import { Etcd } from '../../e2e/support/etcd.js';
import { request } from '../../e2e/support/http.js';
import { jwksPath, randomIds, register, seed } from '../data.js';
import { interleave, type Row, type Settings } from '../measure.js';
import { startBare, startNginx, startPeer, startReplica } from '../servers.js';
import { wrk, type Load } from '../wrk.js';

const HEADERS = [
  'content-type',
  'content-length',
  'cache-control',
  'etag',
  'access-control-allow-origin',
];

/** etcd's own count of the calls that it has been sent. */
async function etcdCalls(etcd: Etcd): Promise<number> {
  const text = await (await fetch(`${etcd.endpoints[0]}/metrics`)).text();
  return [...text.matchAll(/^grpc_server_started_total\{.*\} (.*)$/gm)].reduce(
    (sum, [, count]) => sum + Number(count),
    0,
  );
}

export async function reads({ rounds, seconds, peerBin }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start();
  const [[small = '', large = ''], many] = [randomIds(2), randomIds(30_000)];
  await seed(etcd, '/few', [small], 3);
  await seed(etcd, '/few', [large], 1000);
  await seed(etcd, '/many', many, 3);
  const [ours, spread] = [
    await startReplica(etcd, ['--etcd-prefix=/few']),
    await startReplica(etcd, ['--etcd-prefix=/many']),
  ];
  const { text, headers } = await request(ours, jwksPath(small));
  const bare = await startBare(
    text,
    HEADERS.flatMap((name) => [name, String(headers[name])]),
  );
  const nginx = await startNginx(text);
  const peer = peerBin ? await startPeer(peerBin) : undefined;

  /** Checks one answer in full, warms the server up, and gives a function that measures it. */
  const contender = async (
    server: { port: number } | undefined,
    universes: string[],
    more: Partial<Load> = {},
  ): Promise<() => Promise<number>> => {
    if (!server) return () => Promise.resolve(NaN);
    const paths = universes.map(jwksPath);
    const sample = await request(server, paths[0] ?? '');
    if ((sample.body as { keys: unknown[] }).keys.length !== 2)
      throw new Error(`a wrong key set: ${sample.text}`);
    const load = { port: server.port, paths, bodyLength: sample.text.length, seconds, ...more };
    await wrk({ ...load, seconds: paths.length > 1 ? 12 : 3 });
    return async () => (await wrk(load)).perSecond;
  };
  const contenders = {
    ours: await contender(ours, [small]),
    bare: await contender(bare, [small]),
    large: await contender(ours, [large]),
    spread: await contender(spread, many),
    bareSpread: await contender(bare, many),
    peer: await contender(peer, peer ? [await register(peer.port, 3)] : []),
    peerLarge: await contender(peer, peer ? [await register(peer.port, 1000)] : []),
    nginx: await contender(nginx, [small]),
    oursNew: await contender(ours, [small], { newConnections: true }),
    bareNew: await contender(bare, [small], { newConnections: true }),
  };
  const rate = await interleave(rounds, contenders);

  // The watchdog calls etcd once a second whatever happens, so an idle stretch is the baseline.
  await spread.process.kill();
  const callsDuring = async (work: () => Promise<unknown>): Promise<number> => {
    const before = await etcdCalls(etcd);
    await work();
    return (await etcdCalls(etcd)) - before;
  };
  const calls = await interleave(Math.min(rounds, 5), {
    reading: () => callsDuring(contenders.ours),
    idle: () => callsDuring(contenders.bare),
  });

  const row = (
    work: string,
    value: number,
    against: string,
    baseline: number,
    atLeast?: number,
  ): Row => ({
    work,
    ours: value,
    against,
    baseline,
    unit: '/s',
    target: atLeast === undefined ? undefined : { atLeast },
  });
  return [
    row('JWKS reads, 3 endpoints', rate.ours, 'bare node:https', rate.bare, 0.85),
    row('JWKS reads, 3 endpoints', rate.ours, 'kOps server', rate.peer, 1),
    row('JWKS reads, 3 endpoints', rate.ours, 'nginx', rate.nginx),
    row('JWKS reads, 1,000 endpoints', rate.large, 'ours with 3', rate.ours, 0.9),
    row('JWKS reads, 1,000 endpoints', rate.large, 'kOps server', rate.peerLarge, 5),
    row('JWKS reads over 30,000 universes', rate.spread, 'ours with 3', rate.ours, 0.8),
    row('JWKS reads over 30,000 universes', rate.spread, 'bare, same paths', rate.bareSpread),
    row('A new TLS connection for each read', rate.oursNew, 'bare node:https', rate.bareNew, 0.9),
    {
      work: 'etcd calls during a round of reads',
      ours: calls.reading,
      against: 'no reads',
      baseline: calls.idle,
      unit: '',
      target: { atMost: 1 },
    },
  ];
}
