// What writes cost beside version 0.2.0, which kept no history of keys.
import { Etcd } from '../../e2e/support/etcd.js';
import { releasedServer } from '../../e2e/support/released.js';
import { Replica } from '../../e2e/support/replica.js';
import { Universe, type Member } from '../../e2e/support/universe.js';
import type { Jwk } from '#api';
import { applyRequest, identityOf, twoKeys } from '../data.js';
import { interleave, paceRow, type Pace, type Row, type Settings } from '../measure.js';
import { cpuMilliseconds, SERVER_CORE, startReplica } from '../servers.js';
import { contextFor, Wire } from '../wire.js';
import { NO_RATE_LIMITS } from './writes.js';

const CONCURRENCY = 64;
/** Each writer's applies in a round, and before the first. The warm-up also fills the histories. */
const HEARTBEATS = { round: 16, warmUp: 96 };
const CHURN = { round: 8, warmUp: 56 };
/** Too few to fill a history, so each apply that takes a key out waits for a write of that. */
const FIRST_APPLIES = { round: 4, warmUpRounds: 6 };
/** The two sides differ by less than two rounds of one side do, so a verdict takes more rounds. */
const ROUNDS_FACTOR = 2;

interface Writer {
  member: Member;
  keys: Jwk[];
  wire: Wire;
}

/** Each is in a new universe of its own, and has published two keys. */
function newWriters(server: Replica): Promise<Writer[]> {
  return Promise.all(
    Array.from({ length: CONCURRENCY }, async () => {
      const [member, keys] = [new Universe().member(), twoKeys()];
      const wire = await Wire.open(server.port, contextFor(identityOf(member)));
      await wire.send(applyRequest(member, 'default', keys));
      return { member, keys, wire };
    }),
  );
}

/** Has every writer apply so many times. */
async function apply(
  server: Replica,
  writers: Writer[],
  times: number,
  keysOf: (writer: Writer) => Jwk[],
  cpuBefore: number = cpuMilliseconds(server),
): Promise<Pace> {
  const start = performance.now();
  await Promise.all(
    writers.map(async (writer) => {
      for (let count = 0; count < times; count++)
        await writer.wire.send(applyRequest(writer.member, 'default', keysOf(writer)));
    }),
  );
  const sent = writers.length * times;
  server.process.stderr = '';
  return {
    perSecond: (sent * 1000) / (performance.now() - start),
    cpu: ((cpuMilliseconds(server) - cpuBefore) * 1000) / sent,
  };
}

/** Prepares a server, and gives the function that measures one round on it. */
type Work = (server: Replica, seconds: number) => Promise<() => Promise<Pace>>;

const heartbeats: Work = async (server, seconds) => {
  const writers = await newWriters(server);
  await apply(server, writers, HEARTBEATS.warmUp, ({ keys }) => keys);
  return () => apply(server, writers, HEARTBEATS.round * seconds, ({ keys }) => keys);
};

const churn: Work = async (server, seconds) => {
  const writers = await newWriters(server);
  await apply(server, writers, CHURN.warmUp, twoKeys);
  // A full history is written some seconds later, so CPU time counts from the last round's end.
  let cpuBefore: number | undefined;
  return async () => {
    const pace = await apply(server, writers, CHURN.round * seconds, twoKeys, cpuBefore);
    cpuBefore = cpuMilliseconds(server);
    return pace;
  };
};

/** Each round has new universes. */
const firstApplies =
  (keysOf: (writer: Writer) => Jwk[]): Work =>
  async (server) => {
    const round = async (): Promise<Pace> => {
      const writers = await newWriters(server);
      const pace = await apply(server, writers, FIRST_APPLIES.round, keysOf);
      for (const { wire } of writers) wire.close();
      return pace;
    };
    for (let count = 0; count < FIRST_APPLIES.warmUpRounds; count++) await round();
    return round;
  };

const additions = firstApplies((writer) => (writer.keys = [...writer.keys, ...twoKeys()]));
const withdrawals = firstApplies(twoKeys);

export async function keyHistory({ rounds, seconds }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start({ args: ['--quota-backend-bytes=8000000000'] });
  // On a busy machine, one side's writers may wait long for the other side.
  const flags = [...NO_RATE_LIMITS, '--new-universe-rate=1000000', '--idle-timeout=1h'];
  const command = ['taskset', '-c', SERVER_CORE, ...(await releasedServer('0.2.0'))];
  const ours = await startReplica(etcd, [...flags, '--etcd-prefix=/ours']);
  const released = await Replica.start([etcd.flag, ...flags, '--etcd-prefix=/released'], {
    command,
  });
  const compare = async (work: Work, title: string, atLeast?: number): Promise<Row> => {
    const sides = { ours: await work(ours, seconds), released: await work(released, seconds) };
    const paces = await interleave(rounds * ROUNDS_FACTOR, sides);
    return paceRow(title, paces.ours, 'version 0.2.0', paces.released, atLeast);
  };
  return [
    await compare(heartbeats, 'Heartbeats', 0.95),
    await compare(additions, 'Applies that add two keys, the first four', 0.83),
    await compare(withdrawals, 'Applies that replace two keys, the first four'),
    // Last, since its histories are still being written when it ends.
    await compare(churn, 'Applies that replace two keys, without end', 0.83),
  ];
}
