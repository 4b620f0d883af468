// A table for each rule of revocation, played through the whole write path of a replica in this
// process. Every row is judged by what the JWKS serves and by what the client is told.
import { PassThrough } from 'node:stream';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { ABSENT_SINCE, decodeWarnings, effectsIn, LAST_APPLIED } from '#api';
import { newCa, newLeaf, newServerCert } from '../../../e2e/support/certificates.js';
import { founderOf, offlineOwner, POLICY, policyOf } from '../../../e2e/support/policy.js';
import { freePort, tempFile } from '../../../e2e/support/processes.js';
import { APPLY, Member, signingKey, Universe } from '../../../e2e/support/universe.js';
import { parseConfig } from '../src/config/config.js';
import { startServer } from '../src/server.js';
import { Log } from '../src/telemetry/log.js';

const [real, stolen, spare] = [signingKey(), signingKey(), signingKey()];
const keys = (...list) => ({ oidc: { keys: list.map((key) => key.jwk ?? key) } });
const FORCE = '&force=true';
const KOPS = { manager: 'nodeup-register' };

let server, service, universe, owner, node, thief, renewed;
let logged = '';
beforeAll(async () => {
  const { pem, keyPem } = newServerCert();
  server = { port: await freePort() };
  const flags = [
    `--tls-cert=${tempFile('crt', pem)}`,
    `--tls-key=${tempFile('key', keyPem)}`,
    `--listen=127.0.0.1:${server.port}`,
    '--max-universe-endpoints=4',
    '--max-universe-bytes=40KiB',
  ];
  const lines = new PassThrough().on('data', (chunk) => (logged += chunk));
  service = await startServer(parseConfig(flags, {}), new Log('info', 'json', lines));
});
afterAll(() => service.stop());
beforeEach(async () => {
  universe = new Universe();
  owner = founderOf(universe);
  // A leaked certificate and its replacement have the member's name.
  [node, thief, renewed] = [0, 1, 2].map(() => universe.member('node', { groups: ['cp'] }));
  await ok(node.apply(server, keys(real)));
});

async function ok(request) {
  const answer = await request;
  expect(answer.status, answer.body.message).toBeLessThan(300);
  return answer;
}
const told = ({ headers }) => effectsIn(decodeWarnings(headers.warning)).effects;
const served = async () => (await universe.jwks(server)).body.keys?.map(({ kid }) => kid) ?? [];
const kids = (...list) => list.map(({ kid }) => kid).sort();
const read = async (client = node, path = client.path()) =>
  (await owner.request(server, path)).body;
const put = (client, body, path = client.path()) =>
  client.request(server, path, { method: 'PUT', body });
const mergePatch = (body, manager) =>
  owner.request(server, `${POLICY}?fieldManager=${manager}`, {
    method: 'PATCH',
    headers: { 'content-type': 'application/merge-patch+json' },
    body,
  });
const auditOf = (answer) =>
  expect.poll(() =>
    logged
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .find(
        ({ message, revision }) =>
          message === 'audit' && `${revision}` === answer.body.metadata.resourceVersion,
      ),
  );

/** Changes the policy as discoveryctl does: by an update of what it has read. */
async function command(change) {
  const live = await read(owner, POLICY);
  if (live.kind === 'Status') await ok(owner.set(server, {}));
  const policy = await read(owner, POLICY);
  return ok(put(owner, { ...policy, spec: { ...policy.spec, ...change } }, POLICY));
}
const revoke = (...clients) =>
  command({ revoked: clients.map(({ chain }) => ({ key: chain[0].id })) });

async function applyWhatWasRead(client, manager, path = client.path(), edit = () => ({})) {
  const {
    metadata: { managedFields, ...metadata },
    ...object
  } = await read(client, path);
  const body = { ...object, metadata, ...edit(object) };
  return client.request(server, `${path}?fieldManager=${manager}${FORCE}`, {
    method: 'PATCH',
    headers: APPLY,
    body,
  });
}

/** The ways in which the thief can get its key into the member's endpoint. */
const THEFTS = {
  'a patch': () => thief.patch(server, { spec: keys(real, stolen) }),
  "the member's manager": () => thief.apply(server, keys(real, stolen)),
  "kubectl's manager": () =>
    thief.apply(server, keys(real, stolen), { manager: 'kubectl', query: FORCE }),
  'a new object': async () => (
    await thief.delete(server),
    thief.create(server, keys(real, stolen))
  ),
};

describe('1. a publisher that sends a key from its own source becomes its sponsor', () => {
  test.each([
    ...Object.entries(THEFTS),
    ["an administrator's round trip", () => applyWhatWasRead(node, 'kubectl')],
    ['another kid', () => thief.patch(server, { spec: keys({ ...real.jwk, kid: 'x' }) })],
  ])('after %s', async (_name, before) => {
    await ok(before());
    await ok(renewed.apply(server, keys(real), { manager: 'discoveryctl', query: FORCE }));
    expect(told(await revoke(node, thief)).keysOut).toEqual([]);
    expect(await served()).toEqual(kids(real));
  });

  test('and is told, as the audit log is, when that brings the key back', async () => {
    await revoke(node);
    const answer = await ok(renewed.apply(server, keys(real)));
    expect([told(answer).keysBack, await served()]).toEqual([kids(real), kids(real)]);
    await auditOf(answer).toMatchObject({ keysAdded: kids(real), keyHash: renewed.chain[0].id });
  });
});

describe('2. sending back what was read vouches for nothing that it does not add', () => {
  const ECHOES = {
    'an apply as kubectl': () => applyWhatWasRead(renewed, 'kubectl'),
    "an apply as the member's manager": () => applyWhatWasRead(renewed, 'test'),
    'an update': async () => put(renewed, await read()),
    'a patch with all the keys': () => renewed.patch(server, { spec: keys(real, stolen) }),
    'a patch that renames': () =>
      renewed.patch(server, { spec: keys(real, { ...stolen.jwk, kid: 'x' }) }),
  };
  const rows = Object.keys(THEFTS).flatMap((theft) =>
    Object.keys(ECHOES).map((echo) => [theft, echo]),
  );
  test.each(rows)('theft by %s, then %s', async (theft, echo) => {
    await ok(THEFTS[theft]());
    await ok(ECHOES[echo]());
    await revoke(thief);
    await ok(ECHOES[echo]());
    expect((await served()).filter((kid) => kid !== real.kid)).toEqual([]);
  });

  test('what it adds is its own', async () => {
    await ok(applyWhatWasRead(renewed, 'kubectl', undefined, () => ({ spec: keys(real, spare) })));
    expect(told(await revoke(renewed)).keysOut).toEqual(kids(spare));
  });
});

describe('3. a publisher does not become the sponsor of a key that it only keeps', () => {
  test.each([
    ['as it is stored', stolen.jwk, '2030-01-01T00:00:00Z'],
    ['with no absence counted', stolen.jwk, null],
    ['as the JWKS shows it', { ...stolen.jwk, kid: stolen.kid, use: 'sig', alg: 'ES256' }, null],
  ])('%s', async (_name, kept, since) => {
    await ok(THEFTS['a patch']());
    const metadata = { annotations: { [ABSENT_SINCE]: JSON.stringify({ [stolen.kid]: since }) } };
    await ok(renewed.apply(server, keys(kept, real), { metadata }));
    expect(told(await revoke(node, thief)).keysOut).toEqual(kids(stolen));
    await ok(renewed.apply(server, keys(kept, real), { metadata }));
    expect(await served()).toEqual(kids(real));
  });
});

describe('4. a client that is no publisher neither adds a published key nor takes one out', () => {
  let outsider;
  beforeEach(async () => {
    outsider = universe.member('node');
    await command({ publishers: [{ group: 'cp' }] });
  });
  const forced = { query: FORCE };
  const registration = { ...KOPS, ...forced };

  test.each([
    ['adds a key', 403, () => outsider.apply(server, keys(real, stolen), forced)],
    ['renames a key', 403, () => outsider.patch(server, { spec: keys({ ...real.jwk, kid: 'x' }) })],
    ['applies no keys', 403, () => outsider.apply(server, keys(), forced)],
    ['leaves the keys out of an apply', 403, () => outsider.apply(server, { addresses: ['a'] })],
    [
      'patches them away',
      403,
      () => outsider.patch(server, [{ op: 'remove', path: '/spec/oidc' }]),
    ],
    ['updates them away', 403, async () => put(outsider, { ...(await read()), spec: {} })],
    ['deletes the endpoint', 403, () => outsider.delete(server)],
    ['writes an address', 200, () => outsider.patch(server, { spec: { addresses: ['a'] } })],
    ['sends the same keys', 200, () => outsider.apply(server, keys(real)), 'not among the policy'],
    [
      'sets ttlSeconds',
      200,
      () => outsider.patch(server, { spec: { ttlSeconds: 1 } }),
      'has no effect',
    ],
    [
      'registers other keys',
      200,
      () => outsider.apply(server, keys(stolen), registration),
      'not published',
    ],
    [
      'registers the key under a serial',
      200,
      () => outsider.apply(server, keys({ ...real.jwk, kid: '7' }), registration),
      'not published',
    ],
    [
      'registers as a new node',
      201,
      () => universe.member('new').apply(server, keys(stolen), KOPS),
      'not published',
    ],
  ])('it %s: %i', async (_name, status, write, warning) => {
    const answer = await write();
    expect([answer.status, answer.headers.warning, await served()]).toEqual([
      status,
      warning && expect.stringContaining(warning),
      kids(real),
    ]);
    expect(told(await revoke(outsider)).keysOut).toEqual([]);
  });

  test.each([
    [
      "renames the keys' manager",
      async () => {
        const [entry] = (await read()).metadata.managedFields;
        const managedFields = [{ ...entry, manager: 'kubectl' }];
        return outsider.patch(server, { metadata: { managedFields } });
      },
    ],
    ['shares the keys', () => outsider.apply(server, keys(real), { manager: 'other' })],
    ['takes them over by registering', () => outsider.apply(server, keys(stolen), registration)],
  ])("it %s, and a publisher's next applies do what they did before", async (_name, write) => {
    await ok(write());
    await ok(node.apply(server, { addresses: ['a'] }, { manager: 'kubectl' }));
    expect(await served()).toEqual(kids(real));
    await ok(node.apply(server, keys(spare)));
    expect(await served()).toEqual(kids(spare));
  });
});

describe('5. what a revoked client wrote holds nothing up', () => {
  const litter = { addresses: ['thief'], ttlSeconds: 900, oidc: { issuerURL: 'https://thief' } };
  const labels = { by: 'thief' };

  test.each([
    ['an apply of its own', () => renewed.apply(server, keys(real), { manager: 'new' })],
    ['a round trip', () => applyWhatWasRead(renewed, 'kubectl')],
    ['an update', async () => put(renewed, await read())],
    ['a patch', () => renewed.patch(server, { metadata: { annotations: { a: 'b' } } })],
  ])('its fields go at %s, and only its fields', async (_name, write) => {
    await ok(node.patch(server, { metadata: { labels: { by2: 'node' } } }));
    await ok(thief.patch(server, { metadata: { labels }, spec: litter }));
    // The member has written since, and an administrator has sent it all back.
    await ok(node.apply(server, keys(real)));
    await ok(applyWhatWasRead(node, 'kubectl'));
    await revoke(thief);
    const answer = await ok(write());
    const { metadata, spec } = answer.body;
    expect([metadata.labels, spec]).toEqual([
      { by2: 'node' },
      { ...keys(real), lastSeen: spec.lastSeen },
    ]);
    expect(JSON.stringify(metadata.managedFields)).not.toMatch(/ttlSeconds|addresses/);
    expect(told(answer).fieldsDropped).toHaveLength(4);
  });

  test('an object that is left with no manager can still be patched', async () => {
    await revoke(node);
    for (let time = 0; time < 2; time++) await ok(renewed.patch(server, {}));
    expect((await read()).metadata.managedFields).toBeUndefined();
  });

  test('a field that a member has sent as its own stays', async () => {
    await ok(thief.patch(server, { spec: litter }));
    await revoke(thief);
    const { body } = await ok(renewed.apply(server, { ...keys(real), ttlSeconds: 900 }));
    expect([body.spec.ttlSeconds, body.spec.addresses]).toEqual([900, undefined]);
  });

  const fieldsV1 = { 'f:spec': { 'f:oidc': { 'f:keys': {} } } };
  const forged = (count) => async () => {
    const object = await read();
    object.metadata.managedFields = Array.from({ length: count }, (_, index) => ({
      manager: `m${index}`,
      operation: 'Apply',
      fieldsType: 'FieldsV1',
      fieldsV1,
    }));
    return put(thief, object);
  };
  test.each([
    [
      'shares the keys under another manager',
      () => thief.apply(server, keys(real), { manager: 'x' }),
    ],
    ['takes them by force', THEFTS["kubectl's manager"]],
    ['forges a manager', forged(1)],
    ['forges 64', forged(64)],
  ])('it %s, and gives no conflict', async (_name, write) => {
    await ok(write());
    expect((await renewed.apply(server, keys(spare))).status).toBe(409);
    await revoke(thief);
    await ok(renewed.apply(server, keys(spare)));
    expect(await served()).toEqual(kids(spare));
  });

  test.each([
    ['endpoints', 3, {}],
    ['bytes', 2, { addresses: ['x'.repeat(18_500)] }],
  ])(
    "its endpoints fill no quota of %s, up to a second quota's worth",
    async (_name, count, spec) => {
      const fill = async (client, prefix) => {
        let stored = 0;
        while (
          (await client.apply(server, spec, { namespace: `${prefix}${stored}` })).status === 201
        )
          stored++;
        return stored;
      };
      const [second, third] = [universe.member('second'), universe.member('third')];
      expect(await fill(thief, 'a')).toBe(count);
      await revoke(thief);
      expect(await fill(second, 'b')).toBe(count);
      await revoke(thief, second);
      expect(await fill(third, 'c')).toBeLessThan(count);
    },
  );
});

describe('6. a manifest lifts nothing that someone else added, and widening is named', () => {
  const manifest = { revoked: [{ name: 'node-7' }], withdrawnKeys: [spare.kid] };
  const clientSide = (spec, manager) =>
    mergePatch(
      { metadata: { annotations: { [LAST_APPLIED]: JSON.stringify(policyOf(spec)) } }, spec },
      manager,
    );

  test.each([
    ['unchanged', () => owner.set(server, manifest)],
    ['forced', () => owner.set(server, manifest, FORCE)],
    ['with empty lists', () => owner.set(server, { revoked: [], withdrawnKeys: [] }, FORCE)],
    ['client-side', () => clientSide(manifest, 'kubectl-client-side-apply')],
    ['client-side, by another tool', () => clientSide(manifest, 'argocd-controller')],
    [
      'after a round trip under its manager',
      async () => (await applyWhatWasRead(owner, 'test', POLICY), owner.set(server, manifest)),
    ],
    [
      'twice, and then without the lists',
      async () => (await owner.set(server, manifest), owner.set(server, {}, FORCE)),
    ],
  ])('applied %s', async (_name, apply) => {
    await ok(owner.set(server, manifest));
    const revoked = [...manifest.revoked, { key: thief.chain[0].id }];
    await command({ revoked, withdrawnKeys: [spare.kid, stolen.kid] });
    const answer = await ok(apply());
    expect(told(answer).notLifted).toEqual([
      `revoked key=${thief.chain[0].id}`,
      `withdrawnKeys ${stolen.kid}`,
    ]);
    await ok(node.patch(server, { spec: keys(real, stolen) }));
    expect([(await thief.list(server)).status, await served()]).toEqual([401, kids(real)]);
  });

  test("another owner's manifest is someone else's, under the same manager too", async () => {
    const other = offlineOwner(universe);
    const owners = [universe.id, other.id];
    await ok(owner.set(server, { owners }));
    await ok(other.set(server, { owners, revoked: [{ name: 'node' }] }));
    expect(told(await ok(owner.set(server, { owners }))).notLifted).toEqual(['revoked name=node']);
    expect(told(await ok(other.set(server, { owners, revoked: [] }))).widened).toEqual([
      'revoked name=node removed',
    ]);
  });

  const other = 'ab'.repeat(32);
  test.each([
    ['owners', () => [universe.id, other], () => [universe.id]],
    ['authorities', () => [universe.id, other], () => [universe.id]],
    ['publishers', () => [{ name: 'node' }], () => []],
    ['allowedKeys', () => [real.kid], () => []],
  ])('what a command took off %s is not put back', async (list, wide, narrow) => {
    await ok(owner.set(server, { [list]: wide() }));
    await command({ [list]: narrow() });
    for (const query of ['', FORCE])
      expect((await owner.set(server, { [list]: wide() }, query)).status).toBe(409);
    expect((await clientSide({ [list]: wide() }, 'kubectl-client-side-apply')).status).toBe(409);
    const answer = await command({ [list]: wide() });
    const widened = [expect.stringMatching(new RegExp(`^${list} .* added$`))];
    expect(told(answer).widened).toEqual(widened);
    await auditOf(answer).toMatchObject({ widened, changed: widened });
    await ok(owner.set(server, { [list]: wide() }));
  });

  test.each([
    ['publishers', [{ name: 'node' }]],
    ['revoked', [{ name: 'node-7' }]],
    ['withdrawnKeys', [spare.kid]],
    ['allowedKeys', [real.kid]],
  ])('a null or a misspelt name in place of %s is refused', async (list, entries) => {
    await ok(owner.set(server, { [list]: entries }));
    const answers = [
      await owner.set(server, { [list]: null }),
      await owner.set(server, null),
      await mergePatch({ spec: { [list]: null } }, 'kubectl-patch'),
      await put(owner, { ...(await read(owner, POLICY)), spec: { [list]: null } }, POLICY),
      await owner.set(server, { [`${list}s`]: entries }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([422, 422, 422, 422, 400]);
    expect((await read(owner, POLICY)).spec).toEqual({ [list]: entries });
  });

  test('a null that widens nothing passes, with a warning where it sets no limit', async () => {
    const { headers } = await ok(owner.set(server, { publishers: null, revoked: null }));
    expect(decodeWarnings(headers.warning)).toEqual([
      expect.stringContaining('spec.publishers is null'),
    ]);
  });

  test('a pasted entry is refused or reported', async () => {
    expect((await owner.set(server, { revoked: [{ name: 'node\u00a0' }] })).body).toMatchObject({
      code: 422,
      message: expect.stringMatching(/"name=node<U\+00A0>".*type it again as "name=node"/),
    });
    expect(told(await ok(owner.set(server, { revoked: [{ name: 'Node' }] }))).unmatched).toEqual([
      'revoked name=Node (did you mean name=node?)',
    ]);
  });
});

describe('7. no policy and a policy with the defaults mean the same', () => {
  test.each([
    ['deleted', () => owner.request(server, POLICY, { method: 'DELETE' })],
    ['emptied', () => owner.set(server, {})],
    ['spelt out', () => owner.set(server, { owners: [universe.id], authorities: [universe.id] })],
  ])('a policy that listed a second CA is %s', async (_name, reset) => {
    const ca = newCa();
    const guest = new Member(universe, 'guest', [newLeaf(ca, { cn: 'guest' }), ca]);
    await ok(owner.set(server, { authorities: [universe.id, ca.id] }));
    await ok(guest.apply(server, keys(stolen)));
    expect(told(await ok(reset()))).toMatchObject({ keysOut: kids(stolen), membersOut: ['guest'] });
    expect([await served(), (await guest.list(server)).status]).toEqual([kids(real), 401]);
    await ok(owner.request(server, guest.path(), { method: 'DELETE' }));
  });
});

describe('8. a key whose material derives a kid always wins that kid', () => {
  const impostor = { ...stolen.jwk, kid: real.kid };
  test.each([
    ['a later endpoint', () => universe.member('other').apply(server, keys(impostor))],
    ['a later key of its endpoint', () => node.apply(server, keys(real, impostor))],
    ['a kOps registration', () => universe.member('other').apply(server, keys(impostor), KOPS)],
  ])('against %s', async (_name, write) => {
    for (let heartbeat = 0; heartbeat < 2; heartbeat++) {
      await ok(write());
      const all = (await universe.jwks(server)).body.keys;
      expect(all.filter(({ kid }) => kid === real.kid)).toMatchObject([{ x: real.jwk.x }]);
    }
  });

  test('a later copy with another algorithm replaces it only when it goes, and that is named', async () => {
    const rsa = signingKey('rsa');
    const algorithm = async () => (await universe.jwks(server)).body.keys[0].alg;
    const { body } = await ok(node.apply(server, keys(rsa)));
    await expect.poll(() => Date.now() - Date.parse(body.spec.lastSeen)).toBeGreaterThan(1000);
    await ok(universe.member('other').apply(server, keys({ ...rsa.jwk, alg: 'PS256' })));
    expect(await algorithm()).toBe('RS256');
    expect([told(await ok(node.delete(server))).keysOut, await algorithm()]).toEqual([
      kids(rsa),
      'PS256',
    ]);
  });
});

describe('allowedKeys', () => {
  test('a member adds no key that is not listed, and a kOps node still registers', async () => {
    await command({ allowedKeys: [real.kid] });
    await ok(thief.apply(server, keys(real, stolen)));
    await ok(universe.member('cp-2').apply(server, keys({ ...real.jwk, kid: '7' }, spare), KOPS));
    expect(await served()).toEqual(kids(real, { kid: '7' }));
  });

  test('when it is empty, the issuer answers 200 with no keys, with or without endpoints', async () => {
    expect(told(await command({ allowedKeys: [] })).keysOut).toEqual(kids(real));
    for (const step of [() => undefined, () => ok(node.delete(server))]) {
      await step();
      const [jwks, configuration] = [
        await universe.jwks(server),
        await universe.configuration(server),
      ];
      expect([jwks.status, jwks.text, configuration.status]).toEqual([200, '{"keys":[]}', 200]);
    }
  });
});

test('a kOps registration names the keys that it will retire, once', async () => {
  const register = (name, key) =>
    ok(universe.member(name).apply(server, keys(key), { ...KOPS, namespace: 'kops' }));
  await register('old', spare);
  const answer = await register('new', stolen);
  expect([told(answer).keysRetiring, told(await register('new', stolen)).keysRetiring]).toEqual([
    kids(spare),
    [],
  ]);
  await auditOf(answer).toMatchObject({ keysRetiring: kids(spare) });
});
