// policy, revoke and rotate-ca, against the real server.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, test } from 'vitest';
import { tempDir, tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { signToken } from '../support/verifier.js';
import { attempt, authority, ctl, publicPem, serverCaFile } from './support.js';

const [good, stolen] = [signingKey(), signingKey()];
const holding = (...keys) => ({ oidc: { keys: keys.map(({ jwk, kid }) => ({ ...jwk, kid })) } });
const json = async (...args) => JSON.parse(await ctl([...args, '-o', 'json']));
const refusal = (expect, cause) => ({ code: 1, stderr: expect.stringMatching(cause) });

let replica;
beforeAll(async () => void (replica = await Replica.start()));

const publish = (kubeconfig, key, ...flags) =>
  attempt(['publish', '--kubeconfig', kubeconfig, '-', '-o', 'json', ...flags], {
    input: publicPem(key),
  });

function doctor(member, key) {
  const issuer = `${replica.url}/${member.universe.id}/`;
  const flags = ['--server-ca', serverCaFile(), '--kubeconfig', member.kubeconfig(replica)];
  return attempt(['doctor', issuer, ...flags, '--token-file', '-'], {
    input: signToken(key, issuer),
  });
}

test.concurrent('policy limits who publishes, and acts only with --yes', async ({ expect }) => {
  const { universe, flags } = authority(replica);
  const [control, node] = [universe.member('cp-1'), universe.member('node-7')];
  await control.apply(replica, holding(good));
  await node.apply(replica, holding(stolen));
  const add = ['policy', 'add', 'publishers', 'name=cp-*', ...flags];
  expect(await ctl(add)).toMatch(
    new RegExp(
      `- publishers +.every member.\n\\+ publishers +name=cp-\\*\n.*would be out.*${stolen.kid}.*--yes`,
      's',
    ),
  );
  expect(await universe.kids(replica)).toHaveLength(2);
  expect(await json(...add, '--yes')).toMatchObject({ keysOut: [stolen.kid], membersOut: [] });
  expect(await universe.kids(replica)).toEqual([good.kid]);
  expect((await doctor(control, stolen)).stdout).toMatch(
    /FAIL +policy .*node-7" but kept out.*publishers/,
  );

  const asMember = ['--kubeconfig', node.kubeconfig(replica)];
  expect(await ctl(['policy', ...asMember])).toMatch(
    new RegExp(`owners +${universe.id}\n.*publishers +name=cp-`, 's'),
  );
  expect(await attempt(['policy', 'reset', 'publishers', ...asMember, '--yes'])).toMatchObject(
    refusal(expect, /403/),
  );
  expect(await attempt(['policy', 'remove', 'publishers', 'name=cp', ...flags])).toMatchObject(
    refusal(expect, /not in publishers/),
  );
  expect((await json('policy', 'reset', 'publishers', ...flags, '--yes')).keysBack).toEqual([
    stolen.kid,
  ]);
});

test.concurrent(
  "a revoked certificate's key goes, and no publisher brings it back",
  async ({ expect }) => {
    const { universe, flags } = authority(replica);
    const [leaked, renewed] = [universe.member('cp-1'), universe.member('cp-1')];
    await leaked.apply(replica, holding(good, stolen), { manager: 'discoveryctl' });
    expect(
      await json('revoke', '--certificate', leaked.kubeconfig(replica), ...flags, '--yes'),
    ).toMatchObject({
      spec: { revoked: [{ key: leaked.chain[0].id }] },
      membersOut: ['cp-1'],
      keysOut: expect.arrayContaining([good.kid, stolen.kid]),
    });
    expect((await leaked.list(replica)).status).toBe(401);
    expect((await doctor(renewed, stolen)).stdout).toContain('no longer accepts the certificate');
    expect((await publish(renewed.kubeconfig(replica), good, '--add')).code).toBe(0);
    expect(await universe.kids(replica)).toEqual([good.kid]);
  },
);

test.concurrent(
  'a signing key is revoked by any of its kids, and publish then fails for it',
  async ({ expect }) => {
    const { universe, flags } = authority(replica);
    const member = universe.member();
    await member.apply(replica, holding(good, { ...stolen, kid: '7582912' }), {
      manager: 'discoveryctl',
    });
    expect(await json('revoke', '--signing-key', '7582912', ...flags, '--yes')).toMatchObject({
      spec: { withdrawnKeys: [stolen.kid] },
      keysOut: ['7582912'],
    });
    const { code, stdout } = await publish(member.kubeconfig(replica), stolen, '--add');
    expect([code, JSON.parse(stdout)]).toMatchObject([
      1,
      { kids: [good.kid], keptOut: [stolen.kid], added: [] },
    ]);

    const [, cure] = /the policy has withdrawn it\n.*"discoveryctl (.*)"/.exec(
      (await doctor(member, stolen)).stdout,
    );
    await ctl(cure.replace(' -- ', ` ${flags.join(' ')} --yes -- `).split(' '));
    expect((await doctor(member, stolen)).code).toBe(0);
  },
);

test.concurrent(
  'prune removes a revoked name, and counts no key as kept that the policy keeps out',
  async ({ expect }) => {
    const { universe, flags } = authority(replica);
    for (const name of ['cp-1', 'node-7'])
      await universe.member(name).apply(replica, holding(good));
    expect((await json('revoke', '--name', 'node-*', ...flags, '--yes')).membersOut).toEqual([
      'node-7',
    ]);
    expect((await json('prune', '--name', 'cp-1', ...flags)).keys).toEqual([good.kid]);
    expect(await json('prune', '--name', 'node-7', ...flags, '--yes')).toMatchObject({
      objects: [{ outcome: 'deleted' }],
      keys: [],
    });
    expect(await universe.kids(replica)).toEqual([good.kid]);
  },
);

test.concurrent(
  'rotate-ca keeps the issuer, and does not finish while a key would go',
  async ({ expect }) => {
    const [{ universe, flags }, next] = [authority(replica), authority(replica)];
    const [old, idle] = [universe.member('cp-1'), universe.member('idle')];
    await publish(old.kubeconfig(replica), good);
    await idle.apply(replica, {});
    const rotate = (step) =>
      attempt(['rotate-ca', step, ...flags, '--new-ca-dir', next.folder, '--yes']);
    expect(await rotate('finish')).toMatchObject(refusal(expect, /"rotate-ca start" first/));
    expect((await rotate('start')).stdout).toContain(`+ authorities     ${next.universe.id}`);
    expect(await rotate('finish')).toMatchObject(
      refusal(expect, new RegExp(`has published "${good.kid}"`)),
    );
    expect(await universe.kids(replica)).toEqual([good.kid]);

    const kubeconfig = tempFile('kubeconfig', await ctl(['issue', 'cp-1', ...next.flags]));
    expect(JSON.parse((await publish(kubeconfig, good)).stdout).issuer).toBe(
      `${replica.url}/${universe.id}/`,
    );
    expect((await rotate('finish')).stdout).toMatch(
      /shut out:\n {2}idle\nNo published key is taken out/,
    );
    expect(await universe.kids(replica)).toEqual([good.kid]);
    expect((await old.list(replica)).status).toBe(401);
    expect(await attempt(['policy', ...flags])).toMatchObject(refusal(expect, /401/));
    const { id } = next.universe;
    expect((await json('policy', ...next.flags)).spec).toEqual({ owners: [id], authorities: [id] });
  },
);

test.concurrent(
  'an offline owner replaces a leaked CA, and the thief cannot undo it',
  async ({ expect }) => {
    const { universe, folder, flags } = authority(replica);
    const ownerKey = join(tempDir(), 'owner.pem');
    const { owner } = await json('init', '--owner-key', ownerKey);
    const written = readFileSync(ownerKey);
    expect(await attempt(['init', '--owner-key', ownerKey])).toMatchObject(
      refusal(expect, /already exists/),
    );
    expect([statSync(ownerKey).mode & 0o777, readFileSync(ownerKey)]).toEqual([0o600, written]);

    const offline = [
      '--owner-key',
      ownerKey,
      '--server',
      `${replica.url}/${universe.id}`,
      '--server-ca',
      serverCaFile(),
      '--yes',
    ];
    await ctl(['policy', 'add', 'owners', ownerKey, ...flags, '--yes']);
    await ctl(['policy', 'remove', 'owners', join(folder, 'ca.crt'), ...offline]);
    await universe.member('thief').apply(replica, holding(stolen));

    const next = authority(replica, new Universe());
    await ctl(['rotate-ca', 'start', '--ca-dir', folder, '--new-ca-dir', next.folder, ...offline]);
    await publish(tempFile('kubeconfig', await ctl(['issue', 'cp-1', ...next.flags])), good);
    expect(
      await json('policy', 'remove', 'authorities', join(folder, 'ca.crt'), ...offline),
    ).toMatchObject({
      spec: { owners: [owner], authorities: [next.universe.id] },
      membersOut: ['thief'],
      keysOut: [stolen.kid],
    });
    expect(await attempt(['policy', 'reset', 'authorities', ...flags, '--yes'])).toMatchObject(
      refusal(expect, /401/),
    );
    expect(await universe.kids(replica)).toEqual([good.kid]);
  },
);
