// No call takes a key out of a JWKS by accident, and one that means to is told which.
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { kubectlWith } from '../support/kubectl.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

const [one, two] = [signingKey(), signingKey()];
const both = [one.kid, two.kid].sort();
const keys = (...list) => ({ oidc: { keys: list.map(({ jwk }) => jwk) } });

let server, member, stored;
beforeAll(async () => void (server = await Replica.start()));
beforeEach(async () => {
  member = new Universe().member();
  stored = (await member.apply(server, keys(one, two))).body;
});

const published = () => member.universe.kids(server);
async function expectRefused(answer, code, message) {
  expect([answer.status, answer.body.message]).toEqual([code, expect.stringContaining(message)]);
  expect(await published()).toEqual(both);
}

test.each([
  ['spec.odic', { odic: keys(one, two).oidc }],
  ['spec.oidc.key', { oidc: { key: [one.jwk, two.jwk] } }],
  [
    'spec.oidc.keys[1].yy',
    { oidc: { keys: [one.jwk, { ...two.jwk, y: undefined, yy: two.jwk.y }] } },
  ],
])('a write with the misspelt field %s is refused, unless it says Ignore', async (field, spec) => {
  const named = `unknown field "${field}"`;
  await expectRefused(await member.apply(server, spec), 400, named);
  await expectRefused(await member.apply(server, spec, { query: '&dryRun=All' }), 400, two.kid);
  await expectRefused(
    await member.request(server, member.path(), { method: 'PUT', body: { ...stored, spec } }),
    400,
    named,
  );
  await expectRefused(
    await member.patch(server, [{ op: 'replace', path: '/spec', value: spec }]),
    400,
    named,
  );
  expect((await member.apply(server, spec, { query: '&fieldValidation=Ignore' })).status).toBe(200);
  expect(await published()).not.toContain(two.kid);
});

test('a typo is refused on the first node of a cluster, not only on the last', async () => {
  await member.universe.member('other').apply(server, keys(one, two));
  await expectRefused(await member.apply(server, { odic: {} }), 400, 'drop a published key');
});

test('an unknown field that withdraws nothing only warns', async () => {
  const { status, headers } = await member.apply(server, { ...keys(one, two), extra: 1 });
  expect([status, headers.warning]).toEqual([200, expect.stringContaining('unknown field')]);
});

test.each([
  ['spec.oidc.keys', { oidc: { keys: null } }],
  ['spec.oidc', { oidc: null }],
  ['spec', null],
])('an apply that leaves %s null is refused only where it would withdraw', async (field, spec) => {
  await expectRefused(
    await member.apply(server, spec),
    422,
    `${field}: Invalid value: "null": must be of type`,
  );
  expect((await member.apply(server, spec, { manager: 'other' })).status).toBe(200);
  expect((await member.apply(server, spec, { namespace: 'new' })).status).toBe(201);
  expect(await published()).toEqual(both);
});

test.each([
  ['spec', {}],
  ['spec.oidc', { oidc: {} }],
  ['spec.oidc', { addresses: ['a'], oidc: { issuerURL: 'https://example.com' } }],
])('an apply with no keys in %s is refused only where it would withdraw', async (field, spec) => {
  await expectRefused(
    await member.apply(server, spec),
    422,
    `${field}: Invalid value: it holds no keys`,
  );
  expect((await member.apply(server, spec, { manager: 'other' })).status).toBe(200);
  expect((await member.apply(server, spec, { namespace: 'new' })).status).toBe(201);
  expect(await published()).toEqual(both);
});

test("a Go client's nulls and empty values pass, also in a rotation", async () => {
  const spec = {
    addresses: null,
    lastSeen: '',
    oidc: { issuerURL: '', keys: [{ ...two.jwk, use: '', kid: '', x5c: null }] },
  };
  const metadata = { creationTimestamp: null, labels: null, uid: '', resourceVersion: '' };
  expect((await member.apply(server, spec, { metadata })).status).toBe(200);
  expect(await published()).toEqual([two.kid]);
});

test.each([
  ['an empty list', (query) => member.apply(server, keys(), { query }), both],
  ['an apply', (query) => member.apply(server, keys(one), { query }), [two.kid]],
  [
    'a merge patch',
    (query) => member.patch(server, { spec: { oidc: { keys: null } } }, { query }),
    both,
  ],
  [
    'a JSON Patch',
    (query) => member.patch(server, [{ op: 'remove', path: '/spec/oidc/keys/-1' }], { query }),
    [two.kid],
  ],
  ['a delete', (query) => member.delete(server, { query }), both],
  [
    'new material under an old kid',
    (query) =>
      member.apply(
        server,
        { oidc: { keys: [{ ...signingKey().jwk, kid: one.kid }, two.jwk] } },
        { query },
      ),
    [one.kid],
  ],
])('%s names the keys that it takes out, in a dry run too', async (_name, send, gone) => {
  const warning = `299 - "keys taken out of the JWKS: ${gone.map((kid) => `\\"${kid}\\"`).join(', ')}"`;
  expect((await send('&dryRun=All')).headers.warning).toBe(warning);
  expect(await published()).toEqual(both);
  expect((await send('')).headers.warning).toBe(warning);
});

test('a key that another endpoint keeps is not named, and fifty that go all are', async () => {
  const fifty = Array.from({ length: 50 }, () => signingKey());
  await member.apply(server, keys(one, two, ...fifty.slice(2)), { namespace: 'more' });
  const { warning } = (await member.delete(server, { namespace: 'more' })).headers;
  expect(warning.match(/[\w-]{43}/g).sort()).toEqual(
    fifty
      .slice(2)
      .map(({ kid }) => kid)
      .sort(),
  );
});

test.each([
  [409, 'UID in precondition', { query: 'uid=other' }],
  [409, 'has been modified', { query: 'resourceVersion=1' }],
  [409, 'UID in precondition', { body: { preconditions: { uid: '' } } }],
  [409, 'has been modified', { body: { preconditions: { resourceVersion: '' } } }],
  [400, 'given twice', { query: 'uid=a', body: { preconditions: { uid: 'b' } } }],
  [422, 'propagationPolicy: Unsupported', { body: { propagationPolicy: 'x' } }],
  [422, 'propagationPolicy: Unsupported', { query: 'propagationPolicy=x' }],
  [422, 'orphanDependents', { body: { propagationPolicy: 'Orphan', orphanDependents: true } }],
  [400, 'gracePeriodSeconds', { query: 'gracePeriodSeconds=soon' }],
  [400, 'kind is wrong', { body: { kind: 'DiscoveryEndpoint', metadata: { uid: 'other' } } }],
  [403, 'impersonation', { headers: { 'impersonate-group': 'admins' } }],
])('a delete gets %i for %s: %j', async (code, message, settings) => {
  await expectRefused(await member.delete(server, settings), code, message);
});

test('kubectl --as is refused, and kubectl delete prints the keys that go', async () => {
  const kubectl = kubectlWith(member.kubeconfig(server));
  const posing = await kubectl.attempt('--as other delete discoveryendpoints node');
  expect([posing.code, posing.stderr]).toEqual([1, expect.stringContaining('impersonation')]);
  expect(await published()).toEqual(both);
  const { code, stderr } = await kubectl.attempt('delete discoveryendpoints node');
  expect([code, stderr]).toEqual([
    0,
    `Warning: keys taken out of the JWKS: "${both.join('", "')}"\n`,
  ]);
});
