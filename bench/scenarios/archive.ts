import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Etcd } from '../../e2e/support/etcd.js';
import { cleanUp, run, SERVER, tempDir, tempFile } from '../../e2e/support/processes.js';
import { jwksPath, randomIds, seed } from '../data.js';
import { clock, median, percentile, type Row, type Settings } from '../measure.js';
import { resultOf, SERVER_CORE, startReplica, startWorker } from '../servers.js';
import { contextFor, encodeRequest, Wire } from '../wire.js';
import type { Task } from '../workers/plain-etcd.js';

const ENDPOINTS_EACH = 100;
/** Not maxRSS, which a child inherits from the benchmark itself. */
const REPORT_MEMORY = `process.on('exit', () => {
  const status = process.getBuiltinModule('fs').readFileSync('/proc/self/status', 'utf8');
  process.stderr.write(' ' + parseInt(status.split('VmHWM:')[1]));
});`;

interface Cost {
  seconds: number;
  megabytes: number;
}

async function costOf(args: string[], output: string = '/dev/null'): Promise<Cost> {
  const node = [process.execPath, '--require', tempFile('report.cjs', REPORT_MEMORY), SERVER];
  const line = ['exec "$@" > "$0"', output, 'taskset', '-c', SERVER_CORE, ...node, ...args];
  const start = clock();
  const { code, stderr } = await run('sh', ['-c', ...line]);
  if (code !== 0) throw new Error(stderr);
  const kibibytes = Number(stderr.split(' ').at(-1));
  return { seconds: (clock() - start) / 1000, megabytes: (kibibytes * 1024) / 1e6 };
}

/** The 99th percentile of a reader's waits while the cache file is first written, and after. */
async function readDelays(etcd: Etcd, universe: string): Promise<[number, number]> {
  const folder = tempDir();
  const replica = await startReplica(etcd, [`--cache-dir=${folder}`]);
  const wire = await Wire.open(replica.port, contextFor());
  const readWhile = async (condition: () => boolean): Promise<number> => {
    const waits: number[] = [];
    while (condition()) {
      const start = clock();
      await wire.send(encodeRequest('GET', jwksPath(universe)));
      waits.push(clock() - start);
      // Paced, or the many quick reads between two stalls would hide them.
      await sleep(5);
    }
    return percentile(waits, 0.99);
  };
  const start = clock();
  const during = await readWhile(() => !existsSync(join(folder, 'universes.jsonl')));
  const end = 2 * clock() - start;
  const after = await readWhile(() => clock() < end);
  wire.close();
  await replica.process.kill();
  return [during, after];
}

/** Seeds an etcd of its own, exports it, and imports and recovers the file under other prefixes. */
async function round(count: number): Promise<Record<string, number>> {
  const [etcd, file, universes] = [await Etcd.start(), join(tempDir(), 'export'), randomIds(count)];
  const start = clock();
  await seed(etcd, '/discovery', universes, ENDPOINTS_EACH);
  const seeding = (clock() - start) / 1000;
  const exported = await costOf(['export', etcd.flag], file);
  const imported = await costOf(['import', file, etcd.flag, '--etcd-prefix=/copy']);
  // On the copy, so that it also fails if the import left anything out.
  const task: Task = {
    task: 'range',
    hosts: etcd.endpoints,
    prefix: '/copy/v1',
    expected: count * ENDPOINTS_EACH,
  };
  const range = await resultOf(startWorker('plain-etcd', task));
  const report = join(tempDir(), 'report');
  const recovered = await costOf(
    ['recover', file, '--yes', etcd.flag, '--etcd-prefix=/recovered'],
    report,
  );
  if (
    !readFileSync(report, 'utf8').includes(
      `Recovered ${(count * ENDPOINTS_EACH).toLocaleString('en-US')} entries`,
    )
  )
    throw new Error('recover left entries out');
  const [during, after] = await readDelays(etcd, universes[0] ?? '');
  await cleanUp();
  return {
    seeding,
    range,
    exportTime: exported.seconds,
    exportMemory: exported.megabytes,
    importTime: imported.seconds,
    importMemory: imported.megabytes,
    recoverTime: recovered.seconds,
    during,
    after,
  };
}

export async function archive({ rounds }: Settings): Promise<Row[]> {
  const samples: Record<'large' | 'small', Record<string, number>[]> = { large: [], small: [] };
  for (let index = 0; index < Math.min(rounds, 3); index++) {
    samples.large.push(await round(1000));
    samples.small.push(await round(100));
  }
  const of = (name: string, size: 'large' | 'small' = 'large'): number =>
    median(samples[size].map((sample) => sample[name] ?? NaN));
  const memory = (work: string, name: string): Row => ({
    work: `100,000 endpoints: peak memory of ${work}`,
    ours: of(name),
    unit: 'MB',
    against: 'ours with 10,000',
    baseline: of(name, 'small'),
    target: { atMost: 2 },
  });
  return [
    {
      work: '100,000 endpoints: export',
      ours: of('exportTime'),
      unit: 's',
      against: 'etcd3 range',
      baseline: of('range'),
    },
    memory('export', 'exportMemory'),
    {
      work: '100,000 endpoints: import',
      ours: of('importTime'),
      unit: 's',
      against: 'unordered writes to etcd',
      baseline: of('seeding'),
    },
    memory('import', 'importMemory'),
    {
      work: '100,000 endpoints: recover',
      ours: of('recoverTime'),
      unit: 's',
      against: 'import',
      baseline: of('importTime'),
      target: { atMost: 2 },
    },
    {
      work: '100,000 endpoints: p99 of a read while the cache file is written',
      ours: of('during'),
      unit: 'ms',
      against: 'while it is not',
      baseline: of('after'),
    },
  ];
}
