// What `make dist` makes, and the workflow that publishes it.
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { blocks, read, terminal } from '../support/manual.js';
import {
  CTL,
  freePort,
  output,
  Process,
  ROOT,
  run,
  SERVER,
  tempDir,
  tool,
  TOOLS,
} from '../support/processes.js';
import { copyOfProject, render } from './support.js';

const { version } = JSON.parse(read('package.json'));
const STANDALONE = `discoveryctl-${version}-${process.platform}-${process.arch}.tar.gz`;
const TARBALL = `universe-discovery-${version}.tgz`;
const CHARTS = ['', '-publisher'].map((part) => `universe-discovery${part}-chart-${version}.tgz`);
let release, bin;

async function unpack(name) {
  const cwd = tempDir();
  await output('tar', ['-xzf', join(release, name)], { cwd });
  return cwd;
}

beforeAll(async () => {
  const cwd = await copyOfProject({ borrowDependencies: true });
  // The borrowed dependencies must not be installed again.
  await output('make', ['dist'], {
    cwd,
    env: { PATH: `${TOOLS}:${process.env.PATH}`, MAKEFLAGS: 'INSTALLED= ARGS=' },
  });
  release = join(cwd, 'release');
  bin = await unpack(STANDALONE);
}, 600_000);

test('the checksums cover every file', async () => {
  const files = [STANDALONE, TARBALL, ...CHARTS].sort();
  expect(readdirSync(release).sort()).toEqual(['SHA256SUMS', ...files]);
  expect(await output('sha256sum', ['--check', 'SHA256SUMS'], { cwd: release })).toBe(
    files.map((name) => `${name}: OK\n`).join(''),
  );
});

test.each(CHARTS)('%s renders with the image of this version', async (name) => {
  const objects = await render({}, { chart: join(release, name) });
  const { spec } = objects.find(({ kind }) => kind === 'Deployment');
  expect(spec.template.spec.containers[0].image).toBe(`universe-discovery:${version}`);
});

test('the tarball has every file that its README links to', async () => {
  const folder = join(await unpack(TARBALL), 'package');
  const links = readFileSync(join(folder, 'README.md'), 'utf8').matchAll(/\]\((?!https:)([^)#]+)/g);
  const files = [...links].map(([, file]) => file);
  expect(files).toContain('docs/install.md');
  expect(files.filter((file) => !existsSync(join(folder, file)))).toEqual([]);
});

test(`the standalone discoveryctl does the README's "Try it" with no node on PATH`, async () => {
  const [cwd, port] = [tempDir(), await freePort()];
  symlinkSync(join(ROOT, 'scripts'), join(cwd, 'scripts'));
  const server = new Process(process.execPath, [SERVER, '--dev', `--listen=127.0.0.1:${port}`], {
    cwd,
  });
  await server.until('the trial server', () => server.stdout.includes('curl'));
  const shell = terminal(
    cwd,
    {},
    {
      'localhost:8443': `localhost:${port}`,
      // This script plays the cluster that signs a token, and is no part of discoveryctl.
      'node scripts/trial-token.js': `'${process.execPath}' scripts/trial-token.js`,
    },
  );
  const alone = (script) => shell(`PATH='${bin}'`, script);
  await expect(alone('command -v node')).rejects.toThrow('exited with 1');
  const [publish, verify] = blocks('README.md#try-it');
  expect(await alone(publish)).toContain('Published 1 key');
  expect(await alone(verify)).toMatch(/verified.*\n$/);
});

test.each([['--version'], ['--help'], ['publish --no-such-flag'], ['id no-such-file']])(
  'the standalone discoveryctl answers %s as the installed one does',
  async (line) => {
    const args = line.split(' ');
    expect(await run(join(bin, 'discoveryctl'), args, { env: { PATH: '' } })).toEqual(
      await run(process.execPath, [CTL, ...args]),
    );
  },
);

test('the standalone discoveryctl comes with the licences of what is in it', () => {
  expect(readFileSync(join(bin, 'NOTICES'), 'utf8')).toMatch(/^Node\.js .*^jose .*Permission is/ms);
});

test('the release workflow passes actionlint, which would notice a mistake', async () => {
  const lint = (file) =>
    run(tool('actionlint'), [`-shellcheck=${tool('shellcheck')}`, file], { cwd: ROOT });
  const [workflow, broken] = ['.github/workflows/release.yaml', join(tempDir(), 'broken.yaml')];
  expect(await lint(workflow)).toMatchObject({ code: 0, stdout: '' });
  writeFileSync(
    broken,
    read(workflow).replace('docker push "$IMAGE:$VERSION"', 'docker push $IMAGE'),
  );
  expect((await lint(broken)).stdout).toContain('SC2086');
});
