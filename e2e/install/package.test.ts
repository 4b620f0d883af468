import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { publicPem, serverCaFile } from '../ctl/support.js';
import { Etcd } from '../support/etcd.js';
import { blocks, terminal } from '../support/manual.js';
import { unrunBlocks } from '../support/manual-ledger.js';
import { output, ROOT, tempDir, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey } from '../support/universe.js';
import { signToken, verifyToken } from '../support/verifier.js';
import { copyOfProject } from './support.js';

const QUICK = {
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};

/** Each installs the package, and gives a project that can import it, and the programs' folder. */
const SOURCES = {
  async 'a tarball, as the manual says'() {
    const [checkout, prefix] = [await copyOfProject({ borrowDependencies: false }), tempDir()];
    // npm's own settings and cache are in the real home.
    const env = { ...QUICK, HOME: homedir(), npm_config_prefix: prefix };
    await terminal(
      checkout,
      env,
    )(blocks('docs/install.md#install-the-programs-without-containers')[0]);
    expect(unrunBlocks('package')).toEqual([]);
    return { cwd: join(prefix, 'lib'), bin: join(prefix, 'bin') };
  },
  async 'a git URL'() {
    const [repository, cwd] = [join(tempDir(), 'repository'), tempDir()];
    await output('mv', [await copyOfProject({ borrowDependencies: false }), repository]);
    const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'test']])
      await output('git', [...settings.flatMap((each) => ['-c', each]), ...args], {
        cwd: repository,
      });
    writeFileSync(join(cwd, 'package.json'), '{}');
    await output('npm', ['install', `git+${pathToFileURL(repository)}`], { cwd, env: QUICK });
    return { cwd, bin: join(cwd, 'node_modules/.bin') };
  },
};

async function compileUseOfTheClient(cwd) {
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
    ['--strict', '--skipLibCheck', '--lib', 'es2024', '--module', 'nodenext', ...types, 'use.mts'],
    { cwd },
  );
}

/** The main job, and the typed export, with the installed programs on one Node. */
async function smoke({ cwd, bin: folder }, node, expect) {
  const bin = (name) => join(folder, name);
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

  expect(await output(node, ['use.mjs'], { cwd })).toBe('node\n');
  return a;
}

test.concurrent.for([
  ['a tarball, as the manual says', true],
  ['a git URL', false],
])(
  'installed from %s, the programs do the main job (on Node 24 too: %s)',
  { timeout: 420_000 },
  async ([source, onNode24], { expect }) => {
    const installed = await SOURCES[source]();
    expect(await output(join(installed.bin, 'discoveryctl'), ['--version'])).toMatch(
      /^\d+\.\d+\.\d+\n$/,
    );
    await compileUseOfTheClient(installed.cwd);
    // This machine's own Node, since the tests themselves run on Node 24.
    await smoke(installed, 'node', expect);
    if (!onNode24) return;
    const replica = await smoke(installed, tool('node24'), expect);
    expect(await replica.metric('discovery_build_info', 'node_version="v24.')).toBe(1);
  },
);
