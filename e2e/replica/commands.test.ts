// export, import, universes, block, unblock and delete.
import { join } from 'node:path';
import { beforeAll, describe, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { founderOf, POLICIES } from '../support/policy.js';
import { run, SERVER, tempDir, tempFile, waitFor } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { command, newPrefix, publishKey, startCommand, withKey } from '../support/storage.js';
import { Universe } from '../support/universe.js';

let etcd, source, replica, backup, kept, hidden;

const withoutVersions = ({ body }) =>
  body.items.map(({ metadata: { resourceVersion, ...metadata }, spec }) => ({ metadata, spec }));

/** All that a verifier and a member can see of the first universe, and a verifier of the second. */
const outlook = async (server) => ({
  jwks: (await kept.jwks(server)).text,
  objects: withoutVersions(await kept.member().list(server)),
  policy: withoutVersions(await kept.member().request(server, POLICIES)),
  hidden: (await hidden.jwks(server)).status,
});

beforeAll(async () => {
  etcd = await Etcd.start();
  source = newPrefix(etcd);
  replica = await Replica.start(source.flags);
  kept = new Universe();
  // The last to write a kid has it, and that is neither the first nor the last of the names.
  for (const name of ['z', 'a', 'nœud "x"', 'm'])
    await kept.member(name).apply(replica, withKey('shared'));
  const thief = kept.member('thief');
  await thief.apply(replica, withKey('stolen'));
  await founderOf(kept).set(replica, { revoked: [{ name: 'thief' }] });
  hidden = (await publishKey(replica)).universe;
  await command(['block', hidden.id, ...source.flags]);
  backup = await command(['export', ...source.flags]);
});

const failure = async (args, options) => {
  const { code, stdout, stderr } = await startCommand(args, options).exited;
  return code === 1 && stdout === '' ? stderr : `exit ${code}: ${stdout}`;
};

describe.concurrent('export and import', { timeout: 300_000 }, () => {
  test('move everything from etcd to a folder and back, into a running install', async ({
    expect,
  }) => {
    const expected = await outlook(replica);
    expect([expected.objects.length, expected.hidden]).toEqual([5, 404]);
    const folder = `--data-dir=${join(tempDir(), 'data')}`;
    expect(await command(['import', tempFile('backup', backup), folder])).toContain(
      'Imported 8 entries of 2 universes',
    );
    const single = await Replica.start([folder]);
    expect(await outlook(single)).toEqual(expected);
    expect(await failure(['unblock', hidden.id, folder])).toContain(
      `(ID ${single.process.child.pid})`,
    );

    const { prefix, flags } = newPrefix(etcd);
    const fresh = await Replica.start(flags);
    const env = { DISCOVERY_ETCD_ENDPOINTS: etcd.endpoints[0], DISCOVERY_ETCD_PREFIX: prefix };
    await command(['import', '-'], { env, input: await command([folder, 'export']) });
    await waitFor('the keys', async () => (await kept.jwks(fresh)).status === 200);
    expect(await outlook(fresh)).toEqual(expected);
  });

  test('a store in use is left as it is', async ({ expect }) => {
    const store = newPrefix(etcd);
    await command(['import', '-', ...store.flags], { input: backup });
    const before = await store.contents();
    expect(await failure(['import', '-', ...store.flags], { input: backup })).toContain('in use');
    expect(await store.contents()).toEqual(before);
  });

  test.for([
    ['line 10 is missing', (text) => text.replace(/[^\n]*\n$/, '')],
    ['line 9 fails its check', (text) => text.replace('since\\":\\"2', 'since\\":\\"1')],
    ['line 1 has version 2', (text) => text.replace('"version":1', '"version":2')],
  ])('nothing is written when %s', async ([cause, spoil], { expect }) => {
    const store = newPrefix(etcd);
    expect(await failure(['import', tempFile('backup', spoil(backup)), ...store.flags])).toContain(
      cause,
    );
    expect(await store.contents()).toEqual([]);
  });

  test('an unfinished import cannot be accepted, and the next one clears it', async ({
    expect,
  }) => {
    const store = newPrefix(etcd);
    await etcd.ctl(['put', `${store.prefix}/identity`, '{"id":"cut","state":"importing"}']);
    await etcd.ctl(['put', `${store.prefix}/v1/${kept.id}/of/another-file`, '{}']);
    expect(await failure(['accept-store', ...store.flags])).toContain('has not finished');
    await command(['import', '-', ...store.flags], { input: backup });
    expect((await store.contents('v1/')).length).toBe(6);
  });

  test('an export that cannot be written says so', async ({ expect }) => {
    const line = ['"$@" > /dev/full', 'sh', process.execPath, SERVER, 'export', ...source.flags];
    expect(await run('sh', ['-c', ...line])).toMatchObject({
      code: 1,
      stderr: 'discovery-server: export failed: no space left on device\n',
    });
  });
});

describe.concurrent('universes', { timeout: 300_000 }, () => {
  test('are listed for people and for programs', async ({ expect }) => {
    const listed = JSON.parse(await command(['universes', '-o', 'json', ...source.flags]));
    const stored = await Promise.all(
      ['v1', 'policies'].map((root) => source.contents(`${root}/${kept.id}/`)),
    );
    const bytes = stored.flat().reduce((sum, { value }) => sum + Buffer.byteLength(value), 0);
    expect(listed.find(({ id }) => id === kept.id)).toEqual({
      id: kept.id,
      endpoints: 5,
      publishedKeys: 1,
      bytes,
      lastWrite: (await kept.member().request(replica, kept.member('thief').path())).body.spec
        .lastSeen,
      blocked: false,
    });
    expect(await command(['universes', ...source.flags])).toMatch(
      new RegExp(`^ID +ENDPOINTS +KEYS .*\n${hidden.id} +1 +1 +\\d+ +\\d+[sm] +blocked\n`, 's'),
    );
  });

  test('are blocked and unblocked, with their data kept', async ({ expect }) => {
    const { flags } = newPrefix(etcd);
    const own = await Replica.start(flags);
    const { universe, member, jwks } = await publishKey(own);
    const watch = await member.watch(own);
    await command(['block', universe.id, ...flags]);
    await watch.ended;
    expect(watch.summary).toEqual(['ADDED node', 'ERROR 403']);
    const answers = [
      universe.jwks(own),
      universe.configuration(own),
      member.apply(own),
      member.list(own),
    ];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([404, 404, 403, 403]);

    await command(['unblock', universe.id, ...flags]);
    await waitFor('the keys', async () => (await universe.jwks(own)).text === jwks);
  });

  test('are deleted only with --yes, oldest endpoint first, and no watch misses one', async ({
    expect,
  }) => {
    const store = newPrefix(etcd);
    await command(['import', '-', ...store.flags], { input: backup });
    const own = await Replica.start(store.flags);
    const member = kept.member();
    expect(await command(['delete', kept.id, ...store.flags])).toMatch(
      /5 endpoints, with 1 published key.*Nothing was changed/s,
    );
    const { items, metadata } = (await member.list(own)).body;
    expect(items.length).toBe(5);
    const watch = await member.watch(own, `resourceVersion=${metadata.resourceVersion}`);

    await command(['delete', kept.id, '--yes', ...store.flags]);
    await waitFor('the events', () => watch.events.length === 5);
    const resumed = await member.watch(
      own,
      `resourceVersion=${watch.events[0].object.metadata.resourceVersion}`,
    );
    await waitFor('the rest', () => resumed.events.length === 4);
    expect(resumed.summary).toEqual([
      'DELETED a',
      'DELETED nœud "x"',
      'DELETED m',
      'DELETED thief',
    ]);
    expect(await store.contents('policies/')).toEqual([]);
    expect((await store.contents('v1/')).map(({ key }) => key)).toEqual([
      expect.stringContaining(hidden.id),
    ]);
    expect(await failure(['delete', kept.id, ...store.flags])).toContain('has nothing of');
  });
});
