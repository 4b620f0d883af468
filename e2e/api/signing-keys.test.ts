// A key that the issuer has served is listed in `signingkeys`, whatever took it out again.
import { beforeAll, describe, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { kubectlWith } from '../support/kubectl.js';
import { founderOf } from '../support/policy.js';
import { output, run, tempDir, tempFile, waitFor } from '../support/processes.js';
import { releasedServer } from '../support/released.js';
import { Replica } from '../support/replica.js';
import { command, newPrefix } from '../support/storage.js';
import { API, signingKey, Universe } from '../support/universe.js';

const KEYS = `${API}/signingkeys`;
const holding = (...keys) => ({ oidc: { keys: keys.map(({ jwk }) => jwk) } });
const newKeys = (length) => Array.from({ length }, () => signingKey());

/** The universe's keys by name, as a member of it reads them. */
async function listed(universe, server) {
  const { body } = await universe.member('reader').request(server, KEYS);
  return Object.fromEntries(body.items.map(({ metadata, spec }) => [metadata.name, spec]));
}

const removedBy = (member) => ({
  state: 'Removed',
  removedAt: expect.any(String),
  sentBy: [{ name: member.name, keyHash: member.chain[0].id }],
});

/** A member of a new universe that has published a key and deleted its endpoint. */
async function comeAndGo(server) {
  const [member, key] = [new Universe().member('thief'), signingKey()];
  expect((await member.apply(server, holding(key))).status).toBe(201);
  expect((await member.delete(server)).status).toBe(200);
  return { member, universe: member.universe, expected: { [key.kid]: removedBy(member) } };
}

let etcd, store, replica, second;
beforeAll(async () => {
  etcd = await Etcd.start();
  store = newPrefix(etcd);
  const flags = [...store.flags, '--retired-key-grace=0'];
  [replica, second] = [await Replica.start(flags), await Replica.start(flags)];
});
const historyOf = ({ id }, { contents } = store) => contents(`key-history/${id}/`);

describe('signingkeys', () => {
  test('gives the state, type, kids and senders of each key', async () => {
    const universe = new Universe();
    const [prod, node, thief] = ['prod', 'node', 'thief'].map((name) => universe.member(name));
    const [real, [withdrawn, gone, retired, rival]] = [signingKey('rsa'), newKeys(4)];
    const kops = { manager: 'nodeup-register', namespace: 'kops' };
    await prod.apply(replica, holding(real, withdrawn, gone));
    await prod.apply(replica, holding(real, withdrawn));
    await prod.apply(replica, { oidc: { keys: [{ ...retired.jwk, kid: '7' }] } }, kops);
    await node.apply(replica, holding(real), kops);
    const weak = { kty: 'RSA', kid: 'weak', n: 'AQAB', e: 'AQAB' };
    await thief.apply(replica, { oidc: { keys: [{ ...rival.jwk, kid: real.kid }, weak] } });
    const owner = founderOf(universe);
    await owner.set(replica, { withdrawnKeys: [withdrawn.kid] });

    const keys = await listed(universe, second);
    expect(keys).toMatchObject({
      [real.kid]: {
        state: 'Published',
        type: 'RSA 2048',
        kids: [real.kid],
        sentBy: [{ name: 'prod', keyHash: prod.chain[0].id }, { name: 'node' }],
      },
      [withdrawn.kid]: { state: 'KeptOut', reason: expect.stringContaining('withdrawnKeys') },
      [gone.kid]: { ...removedBy(prod), type: 'EC P-256' },
      [retired.kid]: { state: 'Retired', kids: ['7', retired.kid] },
      [rival.kid]: { state: 'KeptOut', kids: [real.kid], reason: expect.stringContaining('kid') },
    });
    expect(Object.keys(keys)).toHaveLength(6);
    expect(Object.values(keys).find(({ type }) => type === 'unusable').kids).toEqual(['weak']);
    expect(keys[gone.kid].addedAt).toBe(keys[withdrawn.kid].addedAt);
    expect(await universe.kids(second)).toEqual([real.kid]);
    expect((await owner.request(second, KEYS)).body.items).toHaveLength(6);
    expect(await listed(new Universe(), second)).toEqual({});
    const stranger = new Universe().member();
    stranger.universe = universe;
    expect((await stranger.request(second, KEYS)).status).toBe(401);
  });

  test('kubectl gets, pages and explains it, and can neither watch nor write it', async () => {
    const [member, keys] = [new Universe().member('prod'), newKeys(5)];
    await member.apply(replica, holding(...keys));
    await member.apply(replica, holding(...keys.slice(1)));
    const kubectl = kubectlWith(member.kubeconfig(replica));
    const [head, ...rows] = (await kubectl('get signingkeys --chunk-size=2')).trim().split('\n');
    expect(head).toMatch(/^NAME +TYPE +STATE +SENT BY +REMOVED +AGE$/);
    expect(rows.map((row) => row.split(' ')[0])).toEqual(keys.map(({ kid }) => kid).sort());
    expect(await kubectl(`get signingkey/${keys[0].kid}`)).toMatch(/EC P-256 +Removed +prod +\d+s/);
    expect(await kubectl('explain signingkeys.spec.state')).toContain('KeptOut');
    expect(await kubectl('api-resources -o wide')).toMatch(/signingkeys .* false .*get,list\b/);
    for (const [path, method, status] of [
      [`${KEYS}/none`, 'GET', 404],
      [`${KEYS}?continue=x`, 'GET', 400],
      [`${KEYS}?watch=true`, 'GET', 405],
      [KEYS, 'POST', 405],
      [`${KEYS}/${keys[0].kid}`, 'DELETE', 405],
    ])
      expect((await member.request(replica, path, { method })).status, path).toBe(status);
  });

  test('new keys and heartbeats write no history, and a renewal keeps both certificates', async () => {
    const [universe, key] = [new Universe(), signingKey()];
    const [first, renewed] = [universe.member('prod'), universe.member('prod')];
    await first.apply(replica, holding(key));
    await first.apply(second, holding(key, signingKey()));
    expect(await historyOf(universe)).toEqual([]);
    await first.apply(replica, holding(key));
    await renewed.apply(replica, holding(key));
    const stored = await historyOf(universe);
    for (const server of [replica, second, replica]) await renewed.apply(server, holding(key));
    expect(await historyOf(universe)).toEqual(stored);
    expect((await listed(universe, second))[key.kid]).toMatchObject({
      state: 'Published',
      sentBy: [first, renewed].map(({ chain }) => ({ keyHash: chain[0].id })),
    });
  });
});

describe('a removed key is listed', () => {
  test('after a crash, since the history is written first', async () => {
    const [own, member, [old, next]] = [newPrefix(etcd), new Universe().member(), newKeys(2)];
    const lone = await Replica.start(own.flags);
    await member.apply(lone, holding(old));
    const { body } = await member.apply(lone, holding(next));
    await lone.process.kill();
    const [{ revision }] = await historyOf(member.universe, own);
    expect(revision).toBeLessThan(Number(body.metadata.resourceVersion));
    await lone.up();
    expect((await listed(member.universe, lone))[old.kid]).toMatchObject(removedBy(member));
    await lone.process.kill();
  });

  test('after its endpoint expired', async () => {
    const [member, key] = [new Universe().member(), signingKey()];
    await member.apply(replica, { ...holding(key), ttlSeconds: 1 });
    await waitFor('the expiry', async () => (await member.get(replica)).status === 404);
    expect((await listed(member.universe, second))[key.kid]).toMatchObject(removedBy(member));
  });

  test('after an export and an import into a folder', async () => {
    const { universe, expected } = await comeAndGo(replica);
    const before = await listed(universe, replica);
    const [file, folder] = [
      tempFile('export', await command(['export', ...store.flags])),
      tempDir(),
    ];
    await command(['import', file, `--data-dir=${folder}`]);
    const moved = await Replica.start([`--data-dir=${folder}`]);
    expect(before).toMatchObject(expected);
    expect(await listed(universe, moved)).toEqual(before);
    await moved.process.kill();
  });

  test('after recover, which merges what an export and the store each remember', async () => {
    const [own, member, [before, since]] = [newPrefix(etcd), new Universe().member(), newKeys(2)];
    const comeAndGoOn = async (server, key) => {
      for (const spec of [holding(key), holding()]) await member.apply(server, spec);
    };
    const lone = await Replica.start(own.flags);
    await comeAndGoOn(lone, before);
    const file = tempFile('export', await command(['export', ...own.flags]));
    await lone.process.kill();
    await own.wipe();
    await lone.up();
    await comeAndGoOn(lone, since);
    expect(Object.keys(await listed(member.universe, lone))).toEqual([since.kid]);

    await command(['recover', file, ...own.flags, '--yes']);
    const both = { [before.kid]: removedBy(member), [since.kid]: removedBy(member) };
    await expect.poll(() => listed(member.universe, lone)).toMatchObject(both);
    await lone.process.kill();
  });

  test('after a replica of version 0.2.0 took both writes, and that replica reads on', async () => {
    const old = await Replica.start(store.flags, { command: await releasedServer('0.2.0') });
    const { universe, expected } = await comeAndGo(old);
    expect(await listed(universe, second)).toMatchObject(expected);
    await expect.poll(() => historyOf(universe)).toHaveLength(1);
    await old.process.kill();
    await old.up();
    expect((await universe.member().apply(old, holding(signingKey()))).status).toBe(201);
    expect(await old.metric('discovery_unreadable_records')).toBe(0);
    expect(await old.metric('discovery_holding')).toBe(0);
    await old.process.kill();

    // The way back is that release's own export, since its import refuses what it does not know.
    const [node, program] = await releasedServer('0.2.0');
    const importAs020 = (text) =>
      run(node, [program, 'import', tempFile('export', text), `--data-dir=${tempDir()}`]);
    expect((await importAs020(await command(['export', ...store.flags]))).stderr).toMatch(
      /key-history.*of a kind that this release does not know/,
    );
    const exported = await output(node, [program, 'export', ...store.flags]);
    expect(await importAs020(exported)).toMatchObject({ code: 0 });
  });

  test('after a delete on a full etcd, which the history does not hold up', async () => {
    const small = await Etcd.start({ args: ['--quota-backend-bytes=1000000'] });
    const [lone, member, key] = [
      await Replica.start([small.flag]),
      new Universe().member(),
      signingKey(),
    ];
    await member.apply(lone, holding(key));
    const filler = new Universe().member();
    await waitFor('etcd to fill', async () => {
      const spec = { addresses: ['x'.repeat(100_000)] };
      return (await filler.apply(lone, spec)).text.includes('etcd is full');
    });
    await expect.poll(() => small.ctl(['alarm', 'list'])).toContain('NOSPACE');
    expect((await member.delete(lone)).status).toBe(200);
    expect((await listed(member.universe, lone))[key.kid]).toMatchObject(removedBy(member));

    await small.compact();
    for (const cure of [['defrag'], ['alarm', 'disarm']]) await small.ctl(cure);
    await expect.poll(() => small.contents('/discovery/key-history/')).toHaveLength(1);
    await Promise.all([lone.process.kill(), small.kill()]);
  });
});

describe('the history is bounded', () => {
  test('a member that churns keys leaves the newest, and a count of the rest', async () => {
    const [member, batches] = [
      new Universe().member(),
      Array.from({ length: 7 }, () => newKeys(40)),
    ];
    for (const [index, keys] of batches.entries()) {
      const { status } = await member.apply(index % 2 ? replica : second, holding(...keys));
      expect(status).toBe(index ? 200 : 201);
    }
    const [[newest]] = batches.slice(-2);
    await expect
      .poll(async () => (await historyOf(member.universe))[0].value)
      .toContain(newest.kid);
    expect(JSON.parse((await historyOf(member.universe))[0].value).keys).toHaveLength(100);
    for (const server of [replica, second]) {
      const { body, headers } = await member.request(server, KEYS);
      expect(body.items).toHaveLength(140);
      expect(body.items.map(({ metadata }) => metadata.name)).toContain(newest.kid);
      // 140 are gone. Two replicas time a removal a little apart, so the count can be off by a write.
      expect(body.dropped.count).toBeGreaterThanOrEqual(100);
      expect(headers.warning).toMatch(/the key history was full, and has dropped \d+ keys/);
    }
  });

  test('sending one key again and again pushes out no other', async () => {
    const [{ member, universe, expected }, key] = [await comeAndGo(replica), signingKey()];
    for (let round = 0; round < 110; round++)
      for (const spec of [holding(key), holding()])
        expect((await member.apply(replica, spec)).status).toBeLessThan(300);
    expect(await listed(universe, second)).toMatchObject({ ...expected, [key.kid]: {} });
    expect((await member.request(replica, KEYS)).body.dropped).toBeUndefined();
  });

  test('histories fill the service, and in a full one they stay small and block nothing', async () => {
    const lone = await Replica.start(['--max-total-bytes=12000']);
    const member = new Universe().member();
    await member.apply(lone, holding(signingKey()));
    await waitFor('strangers to fill the service', async () => {
      const stranger = new Universe().member();
      const { status } = await stranger.apply(lone, holding(signingKey()));
      await stranger.delete(lone);
      return status === 403;
    });
    for (const key of newKeys(60))
      expect((await member.apply(lone, holding(key))).status).toBe(200);
    expect((await member.request(lone, KEYS)).body.dropped.count).toBeGreaterThan(40);
    expect(await lone.metric('discovery_stored_bytes')).toBeLessThan(15_000);
    expect((await member.delete(lone)).status).toBe(200);
    await lone.process.kill();
  });

  test("the operator's delete takes the history along, and no replica writes it again", async () => {
    const [member, witness] = [new Universe().member(), new Universe().member()];
    await member.apply(replica, holding(signingKey()));
    await command(['delete', member.universe.id, ...store.flags, '--yes']);
    // A later key that leaves behind the replicas' backs shows that they have flushed since.
    await witness.apply(replica, holding(signingKey()));
    const [{ key, value }] = await store.contents(`v1/${witness.universe.id}/`);
    const record = JSON.parse(value);
    [record.keys, record.object.spec.oidc.keys] = [[], []];
    await etcd.ctl(['put', key, JSON.stringify(record)]);
    await expect.poll(() => historyOf(witness.universe)).toHaveLength(1);
    expect(await historyOf(member.universe)).toEqual([]);
    for (const server of [replica, second])
      expect(await listed(member.universe, server)).toEqual({});
  });

  test('a history that has run out is deleted, and a damaged one says that it lost keys', async () => {
    const [own, over, damaged] = [newPrefix(etcd), new Universe(), new Universe()];
    const key = { name: 'k', type: 't', kids: [], sentBy: [], addedAt: 0 };
    const keys = [{ ...key, removedAt: Date.now() - 91 * 86_400_000 }];
    for (const [{ id }, value] of [
      [over, JSON.stringify({ version: 1, keys })],
      [damaged, '{'],
    ])
      await etcd.ctl(['put', `${own.prefix}/key-history/${id}/keys`, value]);
    const lone = await Replica.start(own.flags);
    expect(await listed(over, lone)).toEqual({});
    await expect.poll(() => historyOf(over, own)).toEqual([]);
    expect((await damaged.member().request(lone, KEYS)).body.dropped).toMatchObject({ count: 1 });
    await lone.process.kill();
  });
});
