import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, test } from 'vitest';
import { tempDir } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { Universe } from '../support/universe.js';
import { attempt, authority, ctl, serverCaFile } from './support.js';

let replica, universe, env;
beforeAll(async () => {
  replica = await Replica.start();
  const ca = authority(replica);
  universe = ca.universe;
  env = {
    DISCOVERYCTL_SERVER: replica.url,
    DISCOVERYCTL_SERVER_CA: serverCaFile(),
    DISCOVERYCTL_CA_DIR: ca.folder,
    DISCOVERYCTL_OWNER_KEY: '',
  };
});

const universeOf = async (...flags) =>
  JSON.parse(await ctl(['policy', '-o', 'json', ...flags], { env })).universe;

test.concurrent('variables stand in for flags, and an empty one is unset', async ({ expect }) => {
  expect(await universeOf()).toBe(universe.id);
  expect(await ctl(['issue', 'prod'], { env })).toContain(`${replica.url}/${universe.id}`);
});

test.concurrent('a flag wins over its variable, and so does --kubeconfig', async ({ expect }) => {
  const [other, member] = [authority(replica), new Universe().member('prod')];
  expect(await universeOf('--ca-dir', other.folder)).toBe(other.universe.id);
  expect(await universeOf('--kubeconfig', member.kubeconfig(replica))).toBe(member.universe.id);
});

test.concurrent.for([
  [{ DISCOVERYCTL_SERVER: 'example' }, 2, '$DISCOVERYCTL_SERVER is invalid. It must be an https'],
  [{ DISCOVERYCTL_OWNER_KEY: 'missing.pem' }, 1, 'missing.pem'],
])('%j is refused', async ([wrong, code, cause], { expect }) => {
  expect(await attempt(['policy'], { env: { ...env, ...wrong } })).toMatchObject({
    code,
    stderr: expect.stringContaining(cause),
  });
});

test.concurrent('init makes no owner key for a variable', async ({ expect }) => {
  const owner = join(tempDir(), 'owner.pem');
  await ctl(['init', tempDir()], { env: { DISCOVERYCTL_OWNER_KEY: owner } });
  expect(existsSync(owner)).toBe(false);
});
