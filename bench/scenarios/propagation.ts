import { once } from 'node:events';
import { Etcd3 } from 'etcd3';
import { Etcd } from '../../e2e/support/etcd.js';
import { Universe } from '../../e2e/support/universe.js';
import { applyRequest, identityOf, jwksPath, storedRecord, twoKeys } from '../data.js';
import { clock, interleave, percentile, type Row, type Settings } from '../measure.js';
import { LOAD_CORE, startReplica, startWorker } from '../servers.js';
import { contextFor, encodeRequest, Wire } from '../wire.js';
import type { Task } from '../workers/plain-etcd.js';
import { NO_RATE_LIMITS } from './writes.js';

const SAMPLES = 1000;

/** The 99th percentile of the delays that a function gives, called again and again. */
async function p99(delay: () => Promise<number>): Promise<number> {
  const delays: number[] = [];
  while (delays.length < SAMPLES) delays.push(await delay());
  return percentile(delays, 0.99);
}

export async function propagation({ rounds }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start();
  // As in the baseline, the writing side is on the load's core and the watching side on the other.
  const [writer, reader] = [
    await startReplica(etcd, NO_RATE_LIMITS, LOAD_CORE),
    await startReplica(etcd),
  ];
  const member = new Universe().member();
  const [writing, reading] = [
    await Wire.open(writer.port, contextFor(identityOf(member))),
    await Wire.open(reader.port, contextFor()),
  ];
  const read = encodeRequest('GET', jwksPath(member.universe.id));
  const writes = { all: 0, servedAtOnce: 0 };
  const ours = async (): Promise<number> => {
    const keys = twoKeys();
    await writing.send(applyRequest(member, 'default', keys));
    const acknowledged = clock();
    let misses = 0;
    for (; !(await reading.send(read, 404)).includes(keys[0]?.kid ?? ''); misses++) {
      if (clock() - acknowledged > 10_000) throw new Error('a key was never served');
    }
    writes.all++;
    if (misses === 0) writes.servedAtOnce++;
    return clock() - acknowledged;
  };

  const watcher = startWorker('plain-etcd', {
    task: 'watch',
    hosts: etcd.endpoints,
    key: '/plain',
  } satisfies Task);
  await watcher.until('its watch', () => watcher.stdout.includes('ready'));
  const [client, value] = [
    new Etcd3({ hosts: etcd.endpoints }),
    await storedRecord(etcd, 'default', twoKeys()),
  ];
  const plain = async (): Promise<number> => {
    const seen = once(watcher.child.stdout ?? watcher.child, 'data');
    await client.put('/plain').value(value);
    const acknowledged = clock();
    return Number((await seen)[0]) - acknowledged;
  };

  for (let round = 0; round < 8; round++) for (const warmUp of [ours, plain]) await p99(warmUp);
  Object.assign(writes, { all: 0, servedAtOnce: 0 });
  const delay = await interleave(rounds, { ours: () => p99(ours), plain: () => p99(plain) });
  client.close();
  return [
    {
      work: 'Acknowledged to served by another replica, p99',
      ours: delay.ours,
      against: 'etcd3 watch',
      baseline: delay.plain,
      unit: 'ms',
      target: { atMost: 2 },
    },
    {
      work: 'The same: writes served at the first read',
      ours: writes.servedAtOnce,
      against: 'writes',
      baseline: writes.all,
      unit: '',
    },
  ];
}
