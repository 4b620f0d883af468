import { Etcd } from '../../e2e/support/etcd.js';
import { Universe } from '../../e2e/support/universe.js';
import { applyRequest, identityOf, storedRecord, twoKeys } from '../data.js';
import { interleave, paceRow, throughput, type Pace, type Row, type Settings } from '../measure.js';
import { KEY_WORKS } from '../report.js';
import {
  cpuMilliseconds,
  startPlain,
  startReplica,
  startWorker,
  type Running,
} from '../servers.js';
import { contextFor, Wire } from '../wire.js';
import type { Task } from '../workers/plain-etcd.js';

const CONCURRENCY = 64;

/** These would stop a benchmark as they should stop a tenant. */
export const NO_RATE_LIMITS = ['--write-rate=1000000', '--write-bytes-rate=1GiB'];

interface Writers {
  sent: number;
  write(seconds: number, newKeys: boolean): Promise<Pace>;
}

/** Each is in a universe of its own, and changes its address in every apply. */
async function writersOf(server: Running): Promise<Writers> {
  const writers = await Promise.all(
    Array.from({ length: CONCURRENCY }, async () => {
      const member = new Universe().member();
      const wire = await Wire.open(server.port, contextFor(identityOf(member)));
      return { member, keys: twoKeys(), wire };
    }),
  );
  const all: Writers = {
    sent: 0,
    async write(seconds, newKeys) {
      const tasks = writers.map(
        ({ member, keys, wire }) =>
          () =>
            wire.send(
              applyRequest(member, 'default', newKeys ? twoKeys() : keys, `host-${all.sent++}`),
            ),
      );
      const [cpuBefore, sentBefore] = [cpuMilliseconds(server), all.sent];
      const perSecond = await throughput(seconds, tasks);
      const cpu = ((cpuMilliseconds(server) - cpuBefore) * 1000) / (all.sent - sentBefore);
      return { perSecond, cpu };
    },
  };
  return all;
}

export async function writes({ rounds, seconds }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start({ args: ['--quota-backend-bytes=8000000000'] });
  const replica = await startReplica(etcd, NO_RATE_LIMITS);
  const [toReplica, toPlain] = [await writersOf(replica), await writersOf(await startPlain(etcd))];
  let audited = 0;
  const measure = async (newKeys: boolean): Promise<Pace> => {
    const pace = await toReplica.write(seconds, newKeys);
    await replica.process.until(
      'an audit line for each write',
      () => audited + replica.logs('audit').length === toReplica.sent,
    );
    [audited, replica.process.stderr] = [toReplica.sent, ''];
    return pace;
  };
  const swaps: Task = {
    task: 'swap',
    hosts: etcd.endpoints,
    value: await storedRecord(etcd, 'default', twoKeys()),
    concurrency: CONCURRENCY,
    seconds,
  };

  const worker = startWorker('plain-etcd', swaps);
  const nextLine = (): Promise<true> => worker.until('a line', () => worker.stdout.endsWith('\n'));
  const swap = async (): Promise<Pace> => {
    await nextLine();
    worker.stdout = '';
    worker.signal('SIGUSR2');
    await nextLine();
    return JSON.parse(worker.stdout) as Pace;
  };

  // On one core, V8 needs about twenty seconds of this to finish compiling.
  for (let warm = 0; warm < 24; warm += seconds) {
    await measure(warm % 4 === 0);
    await (warm % 2 === 0 ? swap() : toPlain.write(seconds, false));
  }
  const { unchecked, applies, plain, newKeys } = await interleave(rounds, {
    unchecked: () => toPlain.write(seconds, false),
    applies: () => measure(false),
    plain: swap,
    newKeys: () => measure(true),
  });
  const work = KEY_WORKS.applies;
  return [
    paceRow(work, applies, 'etcd3 and node:https', unchecked),
    paceRow(work, applies, 'etcd3 swaps', plain, 0.8),
    paceRow('Applies with two new keys each', newKeys, 'etcd3 swaps', plain),
  ];
}
