// Real kubectl applies a policy's manifest again after a revocation, as a CI job would.
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { kubectlWith } from '../support/kubectl.js';
import { founderOf, POLICY } from '../support/policy.js';
import { Replica } from '../support/replica.js';
import { signingKey, TYPE, Universe } from '../support/universe.js';

const manifest = (spec) => ({
  input: `apiVersion: ${TYPE.apiVersion}\nkind: UniversePolicy\nmetadata:\n  name: default\nspec:\n${spec}\n`,
});
const FIRST = manifest('  publishers:\n    - name: cp-1\n  revoked:\n    - name: node-7');
const MODES = ['apply', 'apply --server-side', 'apply --server-side --force-conflicts'];

let server, universe, owner, kubectl;
beforeAll(async () => void (server = await Replica.start()));
beforeEach(() => {
  universe = new Universe();
  owner = founderOf(universe);
  kubectl = kubectlWith(owner.kubeconfig(server));
});

test.each(MODES)('kubectl %s lifts its own revocations, and no others', async (mode) => {
  const thief = universe.member('cp-1');
  await kubectl(`${mode} -f -`, FIRST);
  const { body } = await owner.request(server, POLICY);
  body.spec.revoked.push({ key: thief.chain[0].id });
  const revoked = (await owner.request(server, POLICY, { method: 'PUT', body })).body;

  expect(await kubectl.attempt(`${mode} -f -`, FIRST)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(`someone else added: "revoked key=${thief.chain[0].id}"`),
  });
  expect((await owner.request(server, POLICY)).body).toMatchObject({
    metadata: { generation: revoked.metadata.generation },
    spec: revoked.spec,
  });
  expect(
    await kubectl.attempt(
      `${mode} -f -`,
      manifest('  publishers:\n    - name: cp-1\n  revoked: []'),
    ),
  ).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('widened: "revoked name=node-7 removed"'),
  });
  expect((await thief.apply(server, { oidc: { keys: [signingKey().jwk] } })).status).toBe(401);
});

test.each(MODES)('kubectl %s is refused a list whose last entry is commented out', async (mode) => {
  await kubectl(`${mode} -f -`, FIRST);
  const slip = manifest('  publishers:\n  #  - name: cp-1\n  revoked:\n    - name: node-7');
  expect(await kubectl.attempt(`${mode} -f -`, slip)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('every member may publish'),
  });
});

test('a job can move from client-side to server-side apply, and keeps its revocations as its own', async () => {
  await kubectl('apply -f -', FIRST);
  const next = manifest('  publishers: []\n  revoked: []');
  expect((await kubectl.attempt('apply --server-side -f -', next)).code).toBe(0);
  expect((await owner.request(server, POLICY)).body.spec).toEqual({ publishers: [], revoked: [] });
});
