import { Etcd } from '../../e2e/support/etcd.js';
import { request } from '../../e2e/support/http.js';
import { Universe } from '../../e2e/support/universe.js';
import { identityOf, jwksPath, randomIds, seed } from '../data.js';
import { interleave, type Row, type Settings } from '../measure.js';
import { startReplica, startWorker } from '../servers.js';
import type { Abuse } from '../workers/tenant.js';
import { wrk } from '../wrk.js';

export async function isolation({ rounds, seconds }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start();
  const [[victim = ''], tenant] = [randomIds(1), new Universe().member()];
  await seed(etcd, '/discovery', [victim], 3);
  await seed(etcd, '/discovery', [tenant.universe.id], 10_000);
  const replica = await startReplica(etcd);
  const load = {
    port: replica.port,
    paths: [jwksPath(victim)],
    bodyLength: (await request(replica, jwksPath(victim))).text.length,
    seconds,
  };

  const during = async (kind: Abuse['kind']): Promise<number> => {
    const abuse: Abuse = {
      kind,
      port: replica.port,
      identity: identityOf(tenant),
      universe: tenant.universe.id,
    };
    // It shares wrk's core. At an equal priority, wrk would be measuring its own wait for that core.
    const worker = startWorker('tenant', abuse, ['nice', '-n', '19']);
    await worker.until(
      'its first answers',
      () => worker.stdout.length > (kind === 'list' ? 20 : 1000),
    );
    const before = worker.stdout.length;
    const { p99, perSecond } = await wrk(load);
    const answers = worker.stdout.length - before;
    if (!worker.alive || answers === 0) throw new Error(`the tenant did nothing: ${worker.stderr}`);
    await worker.kill();
    console.error(
      `  ${kind}: ${(answers / seconds).toFixed(1)} ${kind === 'list' ? 'MB' : 'answers'} a second to the tenant, ${Math.round(perSecond)} to readers`,
    );
    return p99;
  };
  for (const warmUp of ['list', 'flood', 'flood', 'flood'] as const) await during(warmUp);
  const p99 = await interleave(rounds, {
    quiet: async () => (await wrk(load)).p99,
    list: () => during('list'),
    flood: () => during('flood'),
  });
  const common = { against: 'quiet', baseline: p99.quiet, unit: 'ms', target: { atMost: 5 } };
  return [
    { work: 'Read p99 while a tenant lists 10,000 endpoints', ours: p99.list, ...common },
    { work: 'Read p99 while a tenant floods writes and chains', ours: p99.flood, ...common },
  ];
}
