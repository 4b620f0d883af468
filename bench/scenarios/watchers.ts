import { Etcd } from '../../e2e/support/etcd.js';
import { waitFor } from '../../e2e/support/processes.js';
import { API, Universe } from '../../e2e/support/universe.js';
import { applyRequest, identityOf, twoKeys } from '../data.js';
import { clock, type Row } from '../measure.js';
import { residentMegabytes, startReplica } from '../servers.js';
import { contextFor, encodeRequest, Wire } from '../wire.js';

const WATCHERS = 2000;
const EVENTS = 100;

export async function watchers(): Promise<Row[]> {
  const replica = await startReplica(await Etcd.start());
  const [member, keys] = [new Universe().member(), twoKeys()];
  const context = contextFor(identityOf(member));
  const before = residentMegabytes(replica);

  // An event counts only if it is the next one that this watcher should get.
  let delivered = 0;
  const wires: Wire[] = [];
  while (wires.length < WATCHERS) {
    const wire = await Wire.open(replica.port, context);
    let [rest, next] = ['', 0];
    wire.socket.on('data', (chunk: string) => {
      const lines = (rest + chunk).split('\n');
      rest = lines.pop() ?? '';
      for (const line of lines) {
        if (!line.includes(`"event-${next}"`)) continue;
        next++;
        delivered++;
      }
    });
    wire.socket.write(
      encodeRequest('GET', `/${member.universe.id}${API}/discoveryendpoints?watch=true`),
    );
    wires.push(wire);
  }
  await waitFor(
    'the watches',
    async () => (await replica.metric('discovery_watchers')) === WATCHERS,
  );
  const after = residentMegabytes(replica);

  const writer = await Wire.open(replica.port, context);
  const start = clock();
  for (let event = 0; event < EVENTS; event++)
    await writer.send(applyRequest(member, 'default', keys, `event-${event}`));
  // If some never arrive, the row says how many did.
  await waitFor('the events', () => delivered === WATCHERS * EVENTS).catch(() => undefined);
  console.error(`  ${Math.round((delivered / (clock() - start)) * 1000)} deliveries a second`);
  wires.forEach((wire) => wire.close());

  const common = { unit: '', target: { exactly: 1 } };
  return [
    {
      work: '2,000 watchers: events delivered',
      ours: delivered,
      against: 'events due',
      baseline: WATCHERS * EVENTS,
      ...common,
    },
    {
      work: '2,000 watchers: encodings',
      ours: await replica.metric('discovery_watch_encodings_total'),
      against: 'writes',
      baseline: EVENTS,
      ...common,
    },
    { work: '2,000 watchers: memory', ours: after, against: 'none', baseline: before, unit: 'MB' },
  ];
}
