import { readFileSync } from 'node:fs';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { HOUR, newCa, newLeaf } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { request } from '../support/http.js';
import { kubectlWith } from '../support/kubectl.js';
import {
  broughtBack,
  founderOf,
  listed,
  offlineOwner,
  Owner,
  POLICIES,
  POLICY,
  policyOf,
  takenOut,
} from '../support/policy.js';
import { tempFile, waitFor } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { applyHead, rawConnection } from '../support/socket.js';
import { Member, signingKey, Universe } from '../support/universe.js';
import { signToken, verifyToken } from '../support/verifier.js';

const keys = (...list) => ({ oidc: { keys: list.map((key) => key.jwk ?? key) } });
const failure = (status, message) => ({
  status,
  body: { message: expect.stringContaining(message) },
});
const KOPS = { manager: 'nodeup-register' };

let etcd, a, b, universe, founder, node, key;
beforeAll(async () => {
  etcd = await Etcd.start();
  [a, b] = await Promise.all([0, 1].map(() => Replica.start([etcd.flag, '--retired-key-grace=0'])));
});
beforeEach(async () => {
  universe = new Universe();
  [founder, node, key] = [founderOf(universe), universe.member(), signingKey()];
  await node.apply(a, keys(key));
});

const memberOf = (ca, name = 'node') => new Member(universe, name, [newLeaf(ca, { cn: name }), ca]);
async function expectPublished(...expected) {
  for (const replica of [a, b])
    await expect.poll(() => universe.kids(replica)).toEqual(expected.map(({ kid }) => kid).sort());
}

test('with kubectl, a cluster moves to a new CA while a verifier checks its tokens', async () => {
  await expectPublished(key);
  const checks = { passed: 0, failed: [], going: true };
  const verifying = [a, b].map(async ({ url }) => {
    const issuer = `${url}/${universe.id}/`;
    const token = signToken(key, issuer);
    while (checks.going)
      await verifyToken(token, issuer).then(
        () => checks.passed++,
        (error) => checks.failed.push(error.message),
      );
  });
  const next = newCa({ cn: 'next CA' });
  const [heir, renewed] = [new Owner(universe, 'next CA', [next]), memberOf(next)];
  const apply = (client, replica, object, flags = '') =>
    kubectlWith(client.kubeconfig(replica)).attempt(`apply --server-side -f -${flags}`, {
      input: JSON.stringify(object),
    });
  const [both, onlyNext] = [[universe.id, next.id], [next.id]].map((ids) =>
    policyOf({ owners: ids, authorities: ids }),
  );

  expect((await renewed.list(b)).status).toBe(401);
  expect(await apply(founder, a, both)).toMatchObject({
    code: 0,
    stderr: `Warning: access widened: "owners ${next.id} added", "authorities ${next.id} added"\n`,
  });
  await waitFor('the other replica', async () => (await renewed.list(b)).status === 200);
  expect((await apply(heir, b, onlyNext, ' --dry-run=server')).stderr).toContain(
    `keys taken out of the JWKS: "${key.kid}"`,
  );
  expect(
    await apply(renewed, b, renewed.manifest(keys(key)), ' --field-manager=test'),
  ).toMatchObject({ code: 0, stderr: '' });
  expect(await apply(heir, a, onlyNext)).toMatchObject({ code: 0, stderr: '' });

  for (const replica of [a, b]) {
    await expect
      .poll(() => node.list(replica))
      .toMatchObject(failure(401, "not among this universe's authorities"));
    expect([
      (await node.apply(replica)).status,
      (await founder.list(replica)).status,
      (await founder.set(replica, {})).status,
    ]).toEqual([401, 401, 401]);
  }
  const before = checks.passed;
  await waitFor('more checks', () => checks.passed + checks.failed.length > before + 10);
  checks.going = false;
  await Promise.all(verifying);
  expect(checks.failed).toEqual([]);
  // The new CA's own universe is another, and knows nothing of this one.
  expect((await new Universe(next).jwks(a)).status).toBe(404);
});

test("an offline owner shuts out a thief who has the CA's key, and the thief cannot undo it", async () => {
  const [owner, next, stolen] = [offlineOwner(universe), newCa(), signingKey()];
  await founder.set(a, { owners: [universe.id, owner.id] });
  await owner.set(a, { owners: [owner.id], authorities: [universe.id, next.id] });
  await memberOf(next).apply(a, keys(key));
  const thief = universe.member('thief');
  await thief.apply(b, keys(stolen));
  await expectPublished(key, stolen);
  expect(await founder.set(b, {})).toMatchObject(
    failure(403, 'only an owner may write the policy'),
  );
  const watches = [await thief.watch(a), await thief.watch(b), await memberOf(next).watch(b)];
  const slow = await rawConnection(b, thief.chain);
  const body = JSON.stringify(thief.manifest());
  slow.socket.write(applyHead(thief, body.length));

  const answer = await owner.set(a, { owners: [owner.id], authorities: [next.id] });
  expect([takenOut(answer), listed(answer, 'members shut out')]).toEqual([[stolen.kid], ['thief']]);
  await expectPublished(key);
  for (const watch of watches.slice(0, 2))
    expect([await watch.ended, watch.summary.at(-1)]).toEqual([true, 'ERROR 401']);
  expect(watches[2].summary).not.toContain('ERROR 401');
  slow.socket.write(body);
  await expect.poll(slow.received).toContain('HTTP/1.1 401');
  for (const replica of [a, b]) {
    const attempts = [
      await thief.apply(replica, keys(stolen)),
      await universe.member('node').delete(replica),
      await founder.set(replica, {}),
      await founder.request(replica, POLICY, { method: 'DELETE' }),
      // Neither the owner's name, nor its certificate in a chain, makes an owner.
      await new Owner(universe, 'owner', [
        newLeaf(universe.ca, { cn: 'owner' }),
        universe.ca,
        owner.chain[0],
        next,
      ]).set(replica, {}),
    ];
    expect(attempts.map(({ status }) => status)).toEqual([401, 401, 401, 401, 401]);
  }
  await expectPublished(key);
  await expect
    .poll(() =>
      a
        .logs('audit')
        .filter((line) => line.universe === universe.id)
        .at(-1),
    )
    .toMatchObject({
      object: 'default',
      owner: owner.id,
      keysRemoved: [stolen.kid],
      keysAdded: [],
    });
  expect(await b.metric('discovery_refusals_total', 'auth_not_an_authority')).toBeGreaterThan(0);
});

test('kubectl gets, explains, diffs, edits and deletes a policy, and a member watches it', async () => {
  const kubectl = kubectlWith(founder.kubeconfig(a));
  for (const name of ['one', 'three']) await universe.member(name).apply(a);
  const watch = await node.watch(b, '', POLICIES);
  const input = (name) => ({ input: JSON.stringify(policyOf({ revoked: [{ name }] })) });
  expect(await kubectl.attempt('apply --server-side -f -', input('one'))).toMatchObject({
    code: 0,
    stderr: 'Warning: members shut out: "one"\n',
  });
  expect(await kubectl('get universepolicies')).toMatch(
    /^NAME +OWNERS +AUTHORITIES +PUBLISHERS +REVOKED +WITHDRAWN +AGE\ndefault +<founder> +<founder> +<all> +1 +0 /,
  );
  expect(await kubectl('explain universepolicy.spec.publishers')).toContain('Empty: nobody');
  expect(await kubectl.attempt('diff --server-side -f -', input('two'))).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('+  - name: two'),
  });
  const editor = tempFile(
    'editor.mjs',
    "import fs from 'node:fs'; const [, , f] = process.argv; fs.writeFileSync(f, fs.readFileSync(f, 'utf8').replace('name: one', 'name: three'));",
  );
  const env = { KUBE_EDITOR: `${process.execPath} ${editor}` };
  expect(await kubectl.attempt('edit universepolicy default', { env })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('access widened: "revoked name=one removed"'),
  });
  expect((await node.request(b, POLICY)).body.spec).toEqual({ revoked: [{ name: 'three' }] });
  expect(await kubectl.attempt('delete universepolicy default')).toMatchObject({
    code: 0,
    stderr: 'Warning: access widened: "revoked name=three removed"\n',
  });
  await expect
    .poll(() => watch.summary)
    .toEqual(['ADDED default', 'MODIFIED default', 'DELETED default']);
});

test('an owner is a key: it reads, deletes endpoints, and hands over in two writes', async () => {
  const owner = offlineOwner(universe, { cn: undefined, notAfter: Date.now() - HOUR / 2 });
  // The founding key is an owner with no policy, as it is with an empty one.
  expect(
    takenOut(await founder.request(a, `${node.path()}?dryRun=All`, { method: 'DELETE' })),
  ).toEqual([key.kid]);
  expect(await founder.set(a, { owners: [owner.id] })).toMatchObject(
    failure(422, "must hold the writer's own key hash"),
  );
  await founder.set(a, { owners: [owner.id, universe.id], revoked: [{ key: owner.id }] });
  expect(await owner.request(a, POLICY, { method: 'DELETE' })).toMatchObject(
    failure(403, 'founding key'),
  );
  expect((await owner.set(a, { owners: [owner.id] })).status).toBe(200);
  expect((await founder.request(a, POLICY, { method: 'DELETE' })).status).toBe(403);
  expect((await owner.list(a)).body.items).toHaveLength(1);
  expect(await owner.apply(a)).toMatchObject(failure(403, 'may only read and delete'));
  expect(takenOut(await owner.request(a, node.path(), { method: 'DELETE' }))).toEqual([key.kid]);
  expect([(await universe.jwks(a)).status, (await node.request(b, POLICY)).status]).toEqual([
    404, 200,
  ]);
});

test.each([
  ['spec.authorities: Invalid value: may not be empty', { authorities: [] }],
  ['spec.owners', { owners: [] }],
  ['spec.authorities[0]: Invalid value', { authorities: ['AB'.repeat(32)] }],
  [
    'spec.revoked[0]: Invalid value: must set exactly one',
    { revoked: [{ name: 'a', key: 'ab'.repeat(32) }] },
  ],
  ['spec.revoked[0]: Invalid value: must set exactly one', { revoked: [{ group: 'a' }] }],
  ['a * only at its end', { publishers: [{ name: '*-cp' }] }],
  ['spec.withdrawnKeys[0]', { withdrawnKeys: ['7'] }],
  ['4000 (--max-revocations)', { revoked: Array(4001).fill({ name: 'a' }) }],
])('a policy is refused for %s', async (message, spec) => {
  expect(await founder.set(a, spec)).toMatchObject(failure(422, message));
});

test('a policy takes 4,000 revocations, and has one name', async () => {
  const revoked = Array.from({ length: 4000 }, (_, i) => ({
    key: i.toString(16).padStart(64, '0'),
  }));
  const annotations = { copy: JSON.stringify(revoked) };
  const create = (name) =>
    founder.request(a, POLICIES, {
      method: 'POST',
      body: { ...policyOf({ revoked }), metadata: { name, annotations } },
    });
  expect(await create('other')).toMatchObject(failure(422, 'named "default"'));
  expect((await create('default')).status).toBe(201);
  annotations.copy = 'x'.repeat(500_000);
  expect(await create('default')).toMatchObject(failure(413, '--max-policy-bytes'));
});

test("a revoked intermediate takes its members' keys, and the path above an authority counts for nothing", async () => {
  const middle = newCa({ cn: 'middle', issuer: universe.ca });
  const [far, farKey] = [
    new Member(universe, 'far', [newLeaf(middle, { cn: 'far' }), middle, universe.ca]),
    signingKey(),
  ];
  await far.apply(a, keys(farKey));
  expect(takenOut(await founder.set(a, { revoked: [{ key: middle.id }] }))).toEqual([farKey.kid]);
  expect(await far.list(a)).toMatchObject(failure(401, `${middle.id} is revoked`));
  const answer = await founder.set(a, {
    authorities: [middle.id],
    revoked: [{ key: universe.id }],
  });
  expect([takenOut(answer), broughtBack(answer), (await far.list(a)).status]).toEqual([
    [key.kid],
    [farKey.kid],
    200,
  ]);
});

test('a withdrawn key is accepted with a warning, and is published in no disguise', async () => {
  await founder.set(a, { withdrawnKeys: [key.kid] });
  const answer = await node.apply(
    a,
    keys({ ...key.jwk, kid: '7' }, { ...key.jwk, kid: key.kid, use: 'enc' }),
    { ...KOPS, namespace: 'kops' },
  );
  expect([answer.status, answer.headers.warning]).toEqual([
    201,
    expect.stringContaining('stored but not published'),
  ]);
  await expectPublished();
});

test('a key that is kept out retires no kOps registration, and takes none of the 100 places', async () => {
  const [thief, real] = [universe.member('thief'), signingKey()];
  const fresh = (count) => keys(...Array.from({ length: count }, () => signingKey()));
  await node.apply(a, keys(real), { ...KOPS, namespace: 'kops' });
  await thief.apply(a, fresh(50), { ...KOPS, namespace: 'kops' });
  await thief.apply(a, fresh(49));
  expect(await universe.kids(a)).not.toContain(real.kid);
  const answer = await founder.set(a, { revoked: [{ name: 'thi*' }] });
  expect([takenOut(answer).length, broughtBack(answer)]).toEqual([99, [real.kid]]);
  expect((await node.apply(a, fresh(50), { namespace: 'more' })).status).toBe(201);
});

test('no full service, full universe or spent rate keeps an owner from writing its policy', async () => {
  const flags = [
    'max-total-bytes=3000',
    'max-universe-bytes=3000',
    'write-burst=2',
    'write-rate=0.001',
  ];
  const server = await Replica.start(flags.map((flag) => `--${flag}`));
  const thief = universe.member(founder.name);
  for (const status of [201, 200, 429])
    expect((await thief.apply(server, { addresses: ['x'.repeat(2000)] })).status).toBe(status);
  const before = await server.metric('discovery_stored_bytes');
  expect(
    (await founder.set(server, { revoked: Array(50).fill({ key: thief.chain[0].id }) })).status,
  ).toBe(201);
  expect(await server.metric('discovery_stored_bytes')).toBeGreaterThan(before + 3000);
});

test("members who fill their universe's reads do not keep an owner from listing its policy", async () => {
  const frozen = await Etcd.start();
  const server = await Replica.start([frozen.flag, '--max-reads-in-flight=2']);
  await founder.set(server, {});
  const cached = (client) => client.request(server, `${POLICIES}?resourceVersion=0`);
  frozen.members[0].process.signal('SIGSTOP');
  // One of them takes the universe's only place, and keeps it while it waits for etcd.
  const lists = [node.list(server), node.list(server)];
  expect((await Promise.race(lists)).status).toBe(429);
  expect((await cached(founder)).body.items).toHaveLength(1);
  frozen.members[0].process.signal('SIGCONT');
  await Promise.all(lists);
});

test('a policy is no way past the limit on universes', async () => {
  const server = await Replica.start(['--max-universes=1']);
  await new Universe().member().apply(server);
  expect((await founder.set(server, {})).status).toBe(201);
  expect(await node.apply(server)).toMatchObject(failure(403, '--max-universes'));
});

test('a policy that cannot be read stops writes, and brings back no key', async () => {
  const [thief, stolen] = [universe.member('thief'), signingKey()];
  await thief.apply(a, keys(stolen));
  await founder.set(a, { revoked: [{ name: 'thief' }] });
  const [stored] = await etcd.contents(`/discovery/policies/${universe.id}`);
  await etcd.ctl(['put', stored.key, stored.value.replace('"version":1', '"version":2')]);
  await node.get(a);
  for (const answer of [await node.apply(a), await node.delete(a), await founder.set(a, {})])
    expect(answer).toMatchObject(failure(503, "cannot read the universe's policy"));
  expect((await thief.list(a)).status).toBe(401);
  await expectPublished(key);

  const newcomer = await Replica.start([etcd.flag]);
  expect([(await universe.jwks(newcomer)).status, (await thief.list(newcomer)).status]).toEqual([
    503, 503,
  ]);
  await etcd.ctl(['put', stored.key, stored.value]);
  await expect.poll(() => universe.kids(newcomer)).toEqual([key.kid]);
});

test('records as version 0.1.0 stored them open unchanged, and are sponsored by their names', async () => {
  const fixture = JSON.parse(
    readFileSync(new URL('../fixtures/records-0.1.0.json', import.meta.url), 'utf8'),
  );
  const old = new Universe();
  const [reader, owner] = [old.member('reader'), founderOf(old)];
  for (const { key: place, value } of fixture.records)
    await etcd.ctl(['put', `/discovery/v1/${old.id}/${place}`], value);
  const withoutVersion = ({ metadata: { resourceVersion, ...metadata }, ...rest }) => ({
    metadata,
    ...rest,
  });
  expect((await reader.list(a)).body.items.map(withoutVersion)).toEqual(
    fixture.objects.map(withoutVersion),
  );
  expect((await request(a, `/${old.id}/openid/v1/jwks`)).text).toBe(fixture.jwks);

  const dry = async (spec) => takenOut(await owner.set(a, spec, '&dryRun=All'));
  const all = JSON.parse(fixture.jwks).keys.map(({ kid }) => kid);
  expect(await dry({ publishers: [{ name: 'cp-*' }] })).toEqual(['created']);
  expect(await dry({ revoked: [{ name: 'worker' }] })).toEqual(['created']);
  expect(await dry({ publishers: [{ group: 'control-plane' }, { key: old.id }] })).toEqual(all);
  expect(await dry({ authorities: [newCa().id] })).toEqual(all);
  expect(await dry({ authorities: [old.id] })).toEqual([]);
});

test("the ttlSeconds of a revoked client or a non-publisher expires nobody else's keys", async () => {
  const [thief, outsider] = [universe.member('node'), universe.member('node')];
  const publishers = [node, thief].map(({ chain }) => ({ key: chain[0].id }));
  const [second, control] = [signingKey(), signingKey()];
  await node.apply(a, keys(second), { namespace: 'second' });
  await thief.patch(a, { spec: { ttlSeconds: 20 } });
  await founder.set(a, { publishers, revoked: [publishers[1]] });
  await outsider.patch(a, { spec: { ttlSeconds: 1 } }, { namespace: 'second' });
  // This one is due after the other two, so a sweep has passed them when it goes.
  await node.apply(a, { ...keys(control), ttlSeconds: 22 }, { namespace: 'control' });
  await waitFor(
    'the control to expire',
    async () => !(await universe.kids(a)).includes(control.kid),
    90_000,
  );
  await expectPublished(key, second);
});

test("strangers' policies stop at the service's limit, where a universe in use can still revoke", async () => {
  const server = await Replica.start(['--max-total-bytes=100KiB']);
  await node.apply(server, keys(key));
  const many = (count) => ({
    revoked: Array.from({ length: count }, (_, i) => ({ key: i.toString(16).padStart(64, '0') })),
  });
  const statuses = [];
  for (let stranger = 0; stranger < 6; stranger++)
    statuses.push((await founderOf(new Universe()).set(server, many(400))).status);
  expect(statuses).toEqual([201, 201, 201, 403, 403, 403]);
  const answer = await founder.set(server, { revoked: [...many(200).revoked, { name: 'node' }] });
  expect([answer.status, takenOut(answer)]).toEqual([201, [key.kid]]);
});
