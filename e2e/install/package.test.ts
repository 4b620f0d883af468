import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { publicPem, serverCaFile } from '../ctl/support.js';
import { Etcd } from '../support/etcd.js';
import { output, ROOT, tempDir, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey } from '../support/universe.js';
import { signToken, verifyToken } from '../support/verifier.js';
import { copyOfProject } from './support.js';

const SOURCES = {
  async 'npm pack'() {
    const cwd = await copyOfProject({ borrowDependencies: true });
    return join(cwd, (await output('npm', ['pack', '--silent'], { cwd })).trim());
  },
  async 'a git URL'() {
    const cwd = join(tempDir(), 'repository');
    await output('mv', [await copyOfProject({ borrowDependencies: false }), cwd]);
    const settings = [
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      '-c',
      'commit.gpgsign=false',
    ];
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'test']])
      await output('git', [...settings, ...args], { cwd });
    return `git+${pathToFileURL(cwd)}`;
  },
};

/** The main job, and the typed export, with the installed programs on one Node. */
async function smoke(cwd, node) {
  const bin = (name) => join(cwd, 'node_modules/.bin', name);
  const ctl = (...args) => output(node, [bin('discoveryctl'), ...args], { cwd });
  const etcd = await Etcd.start();
  const [a, b] = await Promise.all(
    [1, 2].map(() => Replica.start([etcd.flag], { command: [node, bin('discovery-server')] })),
  );
  const [ca, key] = [join(tempDir(), 'ca'), signingKey('rsa')];
  const issuer = `${b.url}/${(await ctl('init', ca)).trim()}/`;
  writeFileSync(
    join(cwd, 'kubeconfig'),
    await ctl('issue', 'node', '--ca-dir', ca, '--server', a.url, '--server-ca', serverCaFile()),
  );
  writeFileSync(join(cwd, 'sa.pub'), publicPem(key));
  await ctl('publish', '--kubeconfig', 'kubeconfig', 'sa.pub');
  await expect
    .poll(() => verifyToken(signToken(key, issuer), issuer))
    .toMatchObject({ iss: issuer });

  writeFileSync(
    join(cwd, 'use.mts'),
    `import { DiscoveryClient } from 'universe-discovery';
    const { items } = await DiscoveryClient.fromKubeconfig('kubeconfig').list();
    // @ts-expect-error A name is a string, which shows that the types arrived.
    const name: number | undefined = items[0]?.metadata.name;
    console.log(name);`,
  );
  const types = ['--types', 'node', '--typeRoots', join(ROOT, 'node_modules/@types')];
  await output(
    join(ROOT, 'node_modules/.bin/tsc'),
    ['--strict', '--skipLibCheck', '--module', 'nodenext', ...types, 'use.mts'],
    { cwd },
  );
  expect(await output(node, ['use.mjs'], { cwd })).toBe('node\n');
  return a;
}

test.each([
  ['npm pack', true],
  ['a git URL', false],
])(
  'installed from %s, the programs do the main job (on Node 24 too: %s)',
  { timeout: 420_000 },
  async (source, onNode24) => {
    const cwd = tempDir();
    writeFileSync(join(cwd, 'package.json'), '{}');
    await output('npm', ['install', '--prefer-offline', '--no-audit', await SOURCES[source]()], {
      cwd,
    });
    expect(await output(join(cwd, 'node_modules/.bin/discoveryctl'), ['--version'])).toMatch(
      /^\d+\.\d+\.\d+\n$/,
    );
    await smoke(cwd, process.execPath);
    if (!onNode24) return;
    const replica = await smoke(cwd, tool('node24'));
    expect(await replica.metric('discovery_build_info', 'node_version="v24.')).toBe(1);
  },
);
