import { Etcd } from '../../e2e/support/etcd.js';
import { request } from '../../e2e/support/http.js';
import { API, TYPE, Member, Universe } from '../../e2e/support/universe.js';
import { applyRequest, identityOf, jwksPath, randomIds, twoKeys } from '../data.js';
import { interleave, throughput, type Row, type Settings } from '../measure.js';
import { startReplica } from '../servers.js';
import { contextFor, encodeRequest, Wire } from '../wire.js';
import { wrk } from '../wrk.js';
import { NO_RATE_LIMITS } from './writes.js';

const UNIVERSES = 32;
const REVOCATIONS = 1000;

/** Reads and applies on one replica, in universes with a large policy and in universes with none. */
export async function policy({ rounds, seconds }: Settings): Promise<Row[]> {
  const etcd = await Etcd.start({ args: ['--quota-backend-bytes=8000000000'] });
  const replica = await startReplica(etcd, [...NO_RATE_LIMITS, '--log-level=warn']);
  const open = (member: Member): Promise<Wire> =>
    Wire.open(replica.port, contextFor(identityOf(member)));

  const prepare = async (
    spec: object | undefined,
  ): Promise<Record<'reads' | 'applies', () => Promise<number>>> => {
    const universes = Array.from({ length: UNIVERSES }, () => new Universe());
    const tasks: (() => Promise<unknown>)[] = [];
    for (const universe of universes) {
      const member = universe.member();
      const [wire, apply] = [await open(member), applyRequest(member, 'default', twoKeys())];
      await wire.send(apply);
      tasks.push(() => wire.send(apply));
      if (!spec) continue;
      const owner = await open(new Member(universe, '', [universe.ca]));
      const body = JSON.stringify({ ...TYPE, kind: 'UniversePolicy', spec });
      await owner.send(
        encodeRequest(
          'PATCH',
          `/${universe.id}${API}/universepolicies/default?fieldManager=bench`,
          body,
        ),
      );
      owner.close();
    }
    const paths = universes.map(({ id }) => jwksPath(id));
    const bodyLength = (await request(replica, paths[0] ?? '')).text.length;
    return {
      reads: async () => (await wrk({ server: replica, paths, bodyLength, seconds })).perSecond,
      applies: () => throughput(seconds, tasks),
    };
  };
  const without = await prepare(undefined);
  const revoking = await prepare({ revoked: randomIds(REVOCATIONS).map((key) => ({ key })) });
  const contenders = {
    reads: revoking.reads,
    plainReads: without.reads,
    applies: revoking.applies,
    plainApplies: without.applies,
  };
  for (const warmUp of [...Object.values(contenders), revoking.applies, without.applies])
    await warmUp();
  const rate = await interleave(rounds, contenders);
  const common = { against: 'no policy', unit: '/s', target: { atLeast: 0.9 } };
  return [
    {
      work: 'JWKS reads under 1,000 revocations',
      ours: rate.reads,
      baseline: rate.plainReads,
      ...common,
    },
    {
      work: 'Applies under 1,000 revocations',
      ours: rate.applies,
      baseline: rate.plainApplies,
      ...common,
    },
  ];
}
