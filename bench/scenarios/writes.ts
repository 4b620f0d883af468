import { Etcd } from '../../e2e/support/etcd.js';
import { Universe } from '../../e2e/support/universe.js';
import { applyRequest, identityOf, storedRecord, twoKeys } from '../data.js';
import { interleave, throughput, type Row, type Settings } from '../measure.js';
import { resultOf, startReplica, startWorker } from '../servers.js';
import { contextFor, Wire } from '../wire.js';
import type { Task } from '../workers/plain-etcd.js';

const CONCURRENCY = 64;

/** These would stop a benchmark as they should stop a tenant. */
export const NO_RATE_LIMITS = ['--write-rate=1000000', '--write-bytes-rate=1GiB'];

export async function writes({ rounds, seconds }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start({ args: ['--quota-backend-bytes=8000000000'] });
  const replica = await startReplica(etcd, NO_RATE_LIMITS);
  const writers = await Promise.all(
    Array.from({ length: CONCURRENCY }, async () => {
      const member = new Universe().member();
      return {
        member,
        keys: twoKeys(),
        wire: await Wire.open(replica.port, contextFor(identityOf(member))),
      };
    }),
  );
  let [sent, audited] = [0, 0];
  const measure = async (newKeys: boolean): Promise<number> => {
    const tasks = writers.map(
      ({ member, keys, wire }) =>
        () =>
          wire.send(applyRequest(member, 'default', newKeys ? twoKeys() : keys, `host-${sent++}`)),
    );
    const rate = await throughput(seconds, tasks);
    await replica.process.until(
      'an audit line for each write',
      () => audited + replica.logs('audit').length === sent,
    );
    [audited, replica.process.stderr] = [sent, ''];
    return rate;
  };
  const swaps: Task = {
    task: 'swap',
    hosts: etcd.endpoints,
    value: await storedRecord(etcd, 'default', twoKeys()),
    concurrency: CONCURRENCY,
    seconds,
  };

  // On one core, V8 needs about ten seconds of this to finish compiling.
  for (let warm = 0; warm < 12; warm += seconds) await measure(warm % 4 === 0);
  const rate = await interleave(rounds, {
    applies: () => measure(false),
    newKeys: () => measure(true),
    plain: () => resultOf(startWorker('plain-etcd', swaps)),
  });
  const common = { against: 'etcd3 swaps', baseline: rate.plain, unit: '/s' };
  return [
    {
      work: 'Durable applies, 64 at once',
      ours: rate.applies,
      ...common,
      target: { atLeast: 0.6 },
    },
    { work: 'The same, each with two new keys', ours: rate.newKeys, ...common },
  ];
}
