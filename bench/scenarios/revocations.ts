// How much others can slow a revocation or a rotation: the reverse of isolation.ts.
import { setTimeout as sleep } from 'node:timers/promises';
import { Etcd } from '../../e2e/support/etcd.js';
import { freePort, waitFor } from '../../e2e/support/processes.js';
import { API, Member, TYPE, Universe } from '../../e2e/support/universe.js';
import { applyRequest, identityOf, jwksPath, twoKeys } from '../data.js';
import { clock, column, median, type Row, type Settings } from '../measure.js';
import { startReplica } from '../servers.js';
import { contextFor, encodeRequest, Wire } from '../wire.js';
import { CONNECTIONS, startCrowd, type Crowd } from '../wrk.js';

const WATCHERS = 1000;
const HEARTBEAT_MILLISECONDS = 500;
/** Each write is to be a rare event, as it is in life, and not a flood of its own. */
const PAUSE_MILLISECONDS = 150;
const WARM_UP_WRITES = 100;

type Sample = Record<'rotation' | 'revocation', number>;

export async function revocations({ rounds }: Settings): Promise<Row[]> {
  const plainPort = await freePort();
  const replica = await startReplica(await Etcd.start(), [
    `--public-listen=127.0.0.1:${plainPort}`,
    '--public-url=https://localhost',
  ]);
  const universe = new Universe();
  const owner = new Member(universe, '', [universe.ca]);

  /** From the start of a new connection to the answer. */
  const timeOf = async (client: Member, request: string): Promise<number> => {
    const context = contextFor(identityOf(client));
    const start = clock();
    const wire = await Wire.open(replica.port, context);
    await wire.send(request);
    const milliseconds = clock() - start;
    wire.close();
    return milliseconds;
  };
  let thieves = 0;
  const sample = async (pause: number): Promise<Sample> => {
    // A new certificate each time, whose chain the replica has yet to verify.
    const member = universe.member();
    const spec = { revoked: [{ name: `thief-${thieves++}` }] };
    const revoke = encodeRequest(
      'PATCH',
      `/${universe.id}${API}/universepolicies/default?fieldManager=bench`,
      JSON.stringify({ ...TYPE, kind: 'UniversePolicy', spec }),
    );
    await sleep(pause);
    const rotation = await timeOf(member, applyRequest(member, 'default', twoKeys()));
    await sleep(pause);
    return { rotation, revocation: await timeOf(owner, revoke) };
  };
  const samples = async (): Promise<Sample[]> => {
    const all: Sample[] = [];
    while (all.length < rounds) all.push(await sample(PAUSE_MILLISECONDS));
    return all;
  };
  for (let warm = 0; warm < WARM_UP_WRITES; warm++) await sample(0);
  const quiet = await samples();

  /** The row is for whichever of the two writes the load slows more. */
  const beside = async (load: string, ...crowds: Crowd[]): Promise<Row> => {
    const answered = (): Promise<number> => replica.metric('discovery_requests_total');
    const clients = crowds.reduce((sum, { connections }) => sum + connections, 0);
    const [before, processes] = [await answered(), crowds.map(startCrowd)];
    await waitFor('the load', async () => (await answered()) > before + 2000 + 2 * clients);
    const isConnected = async (): Promise<boolean> =>
      crowds.some(({ header, depth }) => header ?? depth) ||
      (await replica.metric('discovery_connections')) >= clients;
    await waitFor('its connections', isConnected);
    const [from, start] = [await answered(), clock()];
    const loaded = await samples();
    const rate = Math.round((((await answered()) - from) * 1000) / (clock() - start));
    if (processes.some(({ alive }) => !alive)) throw new Error(`the load ended early: ${load}`);
    await Promise.all(processes.map((each) => each.kill()));

    const slowing = (write: keyof Sample): number =>
      median(column(loaded, write)) / median(column(quiet, write));
    const write = slowing('rotation') > slowing('revocation') ? 'rotation' : 'revocation';
    console.error(`  ${load}: ${rate} answers a second, and the ${write} is slowed more`);
    return {
      work: `A revocation or rotation beside ${load}`,
      ours: column(loaded, write),
      against: 'quiet',
      baseline: median(column(quiet, write)),
      unit: 'ms',
      target: { atMost: 10 },
    };
  };
  const url = replica.url + jwksPath(universe.id);
  const plainUrl = `http://127.0.0.1:${plainPort}${jwksPath(universe.id)}`;
  const readers = { url, connections: CONNECTIONS };
  const strangers = { url: `${replica.url}/${universe.id}/apis`, connections: 400 };
  const rows = [
    await beside('32 readers on new connections', { ...readers, header: 'Connection: close' }),
    await beside('1,000 kept-alive readers', { url, connections: 1000 }),
    await beside('64 readers that pipeline 32', { url: plainUrl, connections: 64, depth: 32 }),
    await beside('64 readers that pipeline 500', { url: plainUrl, connections: 64, depth: 500 }),
    await beside('readers and 400 with no certificate', readers, strangers),
  ];

  // The watchers do not read, which would delay this process's clock. The kernel holds their events.
  const [watcher, keys] = [universe.member('watcher'), twoKeys()];
  const context = contextFor(identityOf(watcher));
  const watch = encodeRequest('GET', `/${universe.id}${API}/discoveryendpoints?watch=true`);
  const wires: Wire[] = [];
  while (wires.length < WATCHERS) {
    const wire = await Wire.open(replica.port, context);
    wire.socket.pause().write(watch);
    wires.push(wire);
  }
  await waitFor(
    'the watches',
    async () => (await replica.metric('discovery_watchers')) === WATCHERS,
  );
  const writer = await Wire.open(replica.port, context);
  let isBeating = true;
  const heartbeats = (async () => {
    for (; isBeating; await sleep(HEARTBEAT_MILLISECONDS))
      await writer.send(applyRequest(watcher, 'default', keys));
  })();
  const last = beside('readers and 1,000 of its watchers', readers);
  const [row] = await Promise.all([last.finally(() => (isBeating = false)), heartbeats]);
  [writer, ...wires].forEach((wire) => wire.close());
  return [...rows, row];
}
