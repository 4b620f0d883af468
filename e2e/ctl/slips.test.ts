// The slips of an owner in a hurry, and what a thief leaves in the way, against the real server.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, test } from 'vitest';
import { newCa } from '../support/certificates.js';
import { founderOf } from '../support/policy.js';
import { tempDir, tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { attempt, authority, ctl, publicPem } from './support.js';

const [real, next, stolen] = [signingKey(), signingKey(), signingKey()];
const holding = (...keys) => ({ oidc: { keys: keys.map(({ jwk, kid }) => ({ ...jwk, kid })) } });
const fileOf = (...keys) => tempFile('key.pub', publicPem(...keys));
const json = async (...args) => JSON.parse(await ctl([...args, '-o', 'json']));
const AS_COMMAND = { manager: 'discoveryctl' };

let replica;
beforeAll(async () => void (replica = await Replica.start(['--max-universe-endpoints=4'])));

async function published(universe) {
  const made = authority(replica, universe);
  const member = made.universe.member('cp-1', { groups: ['control-plane'] });
  await member.apply(replica, holding(real), AS_COMMAND);
  const out = join(tempDir(), 'member.kubeconfig');
  return { ...made, member, out, kids: () => made.universe.kids(replica) };
}

test.concurrent('no edit of a list empties the JWKS as a side effect', async ({ expect }) => {
  const { flags, kids } = await published();
  const policy = (...args) => attempt(['policy', ...flags, '--yes', ...args]);
  const refused = { code: 1, stdout: expect.stringMatching(/^The JWKS would be left EMPTY/) };
  const typo = await policy('add', 'publishers', 'name=CP-1');
  expect(typo).toMatchObject(refused);
  expect(typo.stdout).toContain('did you mean name=cp-1?');
  expect(await policy('add', 'allowedKeys', fileOf(next))).toMatchObject(refused);
  expect((await policy('add', 'allowedKeys', fileOf(real, next))).stdout).toContain(
    'only the listed keys are published',
  );
  const removal = ['remove', 'allowedKeys', fileOf(real), fileOf(next)];
  const last = await policy(...removal);
  expect(last).toMatchObject(refused);
  expect(last.stdout).toContain('policy reset allowedKeys');
  expect(await kids()).toEqual([real.kid]);

  expect((await policy(...removal, '--allow-empty')).stdout).toMatch(/^The JWKS is now EMPTY/);
  expect(await kids()).toEqual([]);
  expect((await policy('reset', 'allowedKeys')).stdout).toMatch(/widened access.*are back/s);
  expect(await kids()).toEqual([real.kid]);
});

test.concurrent(
  'revoke says first what is empty, and who is still an owner',
  async ({ expect }) => {
    const { universe, folder, flags } = await published();
    const preview = await attempt(['revoke', '--certificate', join(folder, 'ca.crt'), ...flags]);
    expect(preview.stdout).toMatch(/^The JWKS would be left EMPTY.*\n"discoveryctl replace"/);
    expect(preview.stderr).toMatch(/still an owner|remains an owner|stays an owner/);
    expect(await json('revoke', '--all', ...flags, '--yes')).toMatchObject({
      spec: { allowedKeys: [] },
      keysOut: [real.kid],
      jwksEmpty: true,
    });
    expect(await universe.jwks(replica)).toMatchObject({ status: 200, body: { keys: [] } });
  },
);

test.concurrent("a Go client's entry is shown and removed", async ({ expect }) => {
  const { universe, member, flags, kids } = await published();
  const key = member.chain[0].id;
  await founderOf(universe).set(replica, { revoked: [{ name: '', key }] });
  expect(await ctl(['policy', 'remove', 'revoked', `key=${key}`, ...flags, '--yes'])).toMatch(
    new RegExp(`^- revoked +key=${key}\n`),
  );
  expect(await kids()).toEqual([real.kid]);
});

test.concurrent('a renewed member keeps its groups and its namespace', async ({ expect }) => {
  const { universe, flags, out, kids } = await published();
  await founderOf(universe).set(replica, { publishers: [{ group: 'control-plane' }] });
  const issue = (...more) => attempt(['issue', 'cp-2', ...flags, '--out', out, ...more]);
  const publish = (key) => attempt(['publish', '--kubeconfig', out, fileOf(key)]);
  await issue('--group', 'control-plane', '-n', 'prod');
  expect((await issue()).stderr).toContain('keeps the old one\'s groups: "control-plane"');
  expect((await publish(next)).stdout).toContain('Published 1 key as prod/cp-2');

  expect((await issue('--no-group')).stderr).toContain("lacks the old one's groups");
  expect((await publish(next)).stderr).toContain("not among the policy's publishers");
  expect(await kids()).toEqual([real.kid, next.kid].sort());
  // Only an owner may now take that key out, so prune turns to the CA.
  expect((await json('prune', '--name', 'cp-2', ...flags, '--yes')).keys).toEqual([next.kid]);
});

test.concurrent('publish rotates a key that a round trip came to share', async ({ expect }) => {
  const { member, kids } = await published();
  const publish = (key) =>
    attempt(['publish', '--kubeconfig', member.kubeconfig(replica), fileOf(key)]);
  const { spec, metadata } = (await member.get(replica)).body;
  await member.apply(replica, spec, { manager: 'kubectl', metadata: { uid: metadata.uid } });
  expect((await publish(next)).code).toBe(0);
  expect(await kids()).toEqual([next.kid]);
  await member.apply(replica, holding(real), { manager: 'other', query: '&force=true' });
  expect((await publish(next)).stderr).toContain('conflict with "other"');
});

test.concurrent("publish --add vouches for nothing of a thief's", async ({ expect }) => {
  const { universe, member, kids } = await published();
  const thief = universe.member('cp-1');
  const add = (key) =>
    ctl(['publish', '--kubeconfig', member.kubeconfig(replica), '--add', fileOf(key)]);
  await thief.apply(replica, holding(real, stolen), AS_COMMAND);
  await add(real);
  await thief.apply(replica, { ...holding(real, stolen), ttlSeconds: 900 }, AS_COMMAND);
  await founderOf(universe).set(replica, { revoked: [{ key: thief.chain[0].id }] });
  await add(real);
  expect(await kids()).toEqual([real.kid]);
  expect((await member.get(replica)).body.spec.ttlSeconds).toBeUndefined();
});

test.concurrent("prune's preview knows what several deletes do together", async ({ expect }) => {
  const { universe, flags } = await published();
  for (const name of ['cp-2', 'worker']) await universe.member(name).apply(replica, holding(real));
  const preview = () => json('prune', '--name', 'cp-1', '--name', 'cp-2', ...flags);
  expect(await preview()).toMatchObject({ keys: [], jwksEmpty: false });
  await founderOf(universe).set(replica, { publishers: [{ name: 'cp-*' }] });
  expect(await preview()).toMatchObject({ keys: [real.kid], inDoubt: [], jwksEmpty: true });

  // A CA that is no owner cannot ask the server that.
  const owner = join(tempDir(), 'owner.pem');
  await ctl(['init', '--owner-key', owner]);
  await ctl(['policy', 'add', 'owners', owner, ...flags, '--yes']);
  await ctl(['policy', 'remove', 'owners', universe.id, ...flags, '--owner-key', owner, '--yes']);
  expect(await preview()).toMatchObject({ keys: [real.kid], inDoubt: [real.kid] });
});

test.concurrent('replace stops at the wrong keys, and at the CA of kOps', async ({ expect }) => {
  const { member, flags, out, kids } = await published(new Universe(newCa({ cn: 'discovery-ca' })));
  const replace = (...args) => attempt(['replace', ...args, ...flags, '--out', out, '--yes']);
  const stopped = (cause) => ({ code: 1, stderr: expect.stringContaining(cause) });
  expect(await replace('certificate', member.kubeconfig(replica), fileOf(next))).toMatchObject(
    stopped('the wrong cluster or file'),
  );
  expect(await replace('ca', 'cp-1', fileOf(real), '--new-ca-dir', tempDir())).toMatchObject(
    stopped('replace publishers'),
  );
  expect([existsSync(out), await kids()]).toEqual([false, [real.kid]]);
});

test.concurrent.for(['field managers', 'endpoints'])(
  'replace gets past a thief who has used up the %s',
  async (what, { expect }) => {
    const { member, flags, out, kids } = await published();
    await member.delete(replica);
    const [count, place] = what === 'endpoints' ? [4, 'namespace'] : [64, 'manager'];
    for (let at = 0; at < count; at++) {
      const spec = { ...holding(real, stolen), addresses: ['192.0.2.66'] };
      expect((await member.apply(replica, spec, { [place]: `t${at}` })).status).toBeLessThan(300);
    }
    const args = ['certificate', member.kubeconfig(replica), fileOf(real), '--out', out];
    expect(await json('replace', ...args, ...flags, '--yes')).toMatchObject({
      groups: ['control-plane'],
      kids: [real.kid],
      keysOut: [stolen.kid],
    });
    expect(await kids()).toEqual([real.kid]);
  },
);

test.concurrent(
  'replace ca hands over from a CA that is the owner, twice alike',
  async ({ expect }) => {
    const { universe, member, flags, out, kids } = await published();
    await universe.member('thief').apply(replica, holding(stolen));
    const args = ['ca', 'cp-1', fileOf(real), '--new-ca-dir', join(tempDir(), 'new'), '--out', out];
    const { spec, membersOut } = await json('replace', ...args, ...flags, '--yes');
    expect([membersOut, spec.revoked, spec.owners]).toEqual([
      ['thief'],
      [{ key: universe.id }],
      spec.authorities,
    ]);
    expect((await json('replace', ...args, ...flags, '--yes')).spec).toEqual(spec);
    expect(await kids()).toEqual([real.kid]);
    for (const client of [member, founderOf(universe)])
      expect((await client.list(replica)).status).toBe(401);
  },
);
