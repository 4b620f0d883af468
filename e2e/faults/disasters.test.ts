// Faults that take etcd's data away, on replicas whose clocks disagree.
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { afterEach, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { cleanUp, onCleanUp, SERVER, tempDir, tempFile, waitFor } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { cacheFileIn, command, holding, startCommand } from '../support/storage.js';
import { endure, seeded, SEEDS } from './endure.js';
import { Workload } from './workload.js';

const MINUTE = 60_000;
/** How far each replica's clock is ahead. For the second, a grace is over as soon as it begins. */
const SKEWS = [0, 30 * MINUTE, -5000];
const GRACE = '--retired-key-grace=20m';

function withSkew(skew) {
  const preload = tempFile('skew.cjs', `const { now } = Date; Date.now = () => now() + ${skew};`);
  return [process.execPath, '--require', preload, SERVER];
}

/** Passes on what clients send until `count` pieces have held a text, and nothing after that. */
async function relayUpTo(count, text, port) {
  const server = createServer((client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const socket of [client, upstream])
      socket
        .on('error', () => undefined)
        .on('close', () => [client, upstream].forEach((each) => each.destroy()));
    upstream.pipe(client);
    client.setNoDelay().on('data', (chunk) => {
      if (chunk.includes(text)) count--;
      if (count >= 0) upstream.write(chunk);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return { port: server.address().port, isShut: () => count < 0 };
}

const versionsOf = (entries) =>
  entries
    .map(({ key, revision }) => `${key.replace('/discovery/', '')} ${revision}`)
    .sort()
    .join();

function savedEndpoints(folder) {
  const lines = readFileSync(cacheFileIn(folder), 'utf8').trim().split('\n');
  return lines.map((line) => JSON.parse(line)).filter(({ key }) => key?.startsWith('v1/'));
}

function disastersFor({ etcd, replicas, folders, workload, random }) {
  const { history } = workload;
  const pick = () => Math.floor(random() * replicas.length);
  const readEverywhere = async () => {
    for (const index of replicas.keys())
      await workload.since(history.publicReads, ({ replica }) => replica === index, 3);
  };
  const whileKilled = async (replica, untilItServes) => {
    const start = performance.now();
    await replicas[replica].process.kill();
    await untilItServes();
    history.downtimes.push({ replica, start, end: performance.now() });
  };

  /**
   * Returns once each replica has saved what it had. The files' revisions cannot show that: a list's
   * revision may be that of a clock stamp, for which no file is written again.
   */
  const stopEtcd = () =>
    workload.whileSettled(async () => {
      const stored = versionsOf(await etcd.contents('/discovery/v1/'));
      await etcd.kill();
      for (const folder of folders)
        await waitFor('the cache file', () => versionsOf(savedEndpoints(folder)) === stored);
    });

  /** @param meanwhile Gets a replica's cache file, and must call the function that imports it. */
  const wipe = (meanwhile) => async () => {
    await stopEtcd();
    const hold = { start: performance.now(), end: Infinity };
    history.holds.push(hold);
    await etcd.restore();
    await etcd.up();
    for (const replica of replicas) await holding(replica);
    await workload.since(history.writes, ({ status }) => status === 503, 3);
    await readEverywhere();
    const file = tempFile('saved.jsonl', readFileSync(cacheFileIn(folders[pick()])));
    await meanwhile(file, async () => {
      hold.end = performance.now();
      await command(['import', file, etcd.flag]);
      for (const replica of replicas) await holding(replica, 0);
    });
  };

  const cutImport = async (file) => {
    // This one walks past the old revisions, which is slow through a relay in this busy process.
    await command(['import', file, etcd.flag, '--etcd-prefix=/rehearsal']);
    const relay = await relayUpTo(8, `/v1/${workload.universe.id}/`, etcd.members[0].port);
    const cut = startCommand(['import', file, `--etcd-endpoints=127.0.0.1:${relay.port}`]);
    await cut.until('its first endpoints', relay.isShut);
    await cut.kill();
    expect(await etcd.contents('/discovery/v1/')).not.toEqual([]);
  };

  return {
    async 'register through each clock, and restart every replica in an outage'() {
      for (const index of [1, 2, 0]) await workload.register(index);
      await stopEtcd();
      await Promise.all(replicas.map((replica, index) => whileKilled(index, () => replica.up())));
      await readEverywhere();
      await etcd.up();
    },
    'wipe etcd, and restart a replica in the hold': wipe(async (_file, recover) => {
      const index = pick();
      await whileKilled(index, () => replicas[index].up());
      await readEverywhere();
      await recover();
    }),
    'wipe etcd, cut the import, and start a replica that has nothing': wipe(
      async (file, recover) => {
        await cutImport(file);
        const index = pick();
        await whileKilled(index, async () => {
          rmSync(folders[index], { recursive: true });
          await replicas[index].up(false);
          await holding(replicas[index]);
          await readEverywhere();
          await recover();
        });
      },
    ),
  };
}

afterEach(cleanUp);

test.each(SEEDS)(
  'no answer lacks a key through the loss of etcd and of every replica, seed %i',
  { timeout: 300_000 },
  async (seed) => {
    const etcd = await Etcd.start();
    const folders = SKEWS.map(() => tempDir());
    const replicas = await Promise.all(
      SKEWS.map((skew, index) =>
        Replica.start([etcd.flag, GRACE, `--cache-dir=${folders[index]}`], {
          command: withSkew(skew),
        }),
      ),
    );
    await waitFor(
      'the skew to show',
      async () => (await replicas[1].metric('discovery_clock_skew_seconds')) > 1000,
    );
    const workload = new Workload(replicas, seeded(seed + 1000));
    const random = seeded(seed);
    await endure(
      workload,
      etcd,
      disastersFor({ etcd, replicas, folders, workload, random }),
      random,
    );
  },
);
