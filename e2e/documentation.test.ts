// The README's and the walkthrough's commands, as written, in a copy of the project.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { copyOfProject } from './install/support.js';
import { freePort, output, Process, ROOT, tempDir, TOOLS } from './support/processes.js';

const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocksOf = (page) =>
  [...read(page).matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);

let cwd, port, server;

/** Only the port differs from the page, so that a server of the reader's own is left alone. */
async function shell(script) {
  const env = { PATH: `${TOOLS}:${process.env.PATH}`, HOME: tempDir() };
  return output('bash', ['-ec', script.replaceAll(':8443', `:${port}`)], { cwd, env });
}

async function makeRun() {
  const line = blocksOf('README.md')[0].split('\n')[0];
  // The dependencies are borrowed, so make must not install them again.
  // Nor may it inherit the ARGS of the make that runs these tests.
  const env = { DISCOVERY_LISTEN: `:${port}`, MAKEFLAGS: 'INSTALLED= ARGS=' };
  server = new Process('bash', ['-c', line], { cwd, env, group: true });
  await server.until('its commands', () => server.stdout.includes('/jwks'));
}

beforeAll(async () => {
  [cwd, port] = [await copyOfProject({ borrowDependencies: true }), await freePort()];
  await makeRun();
});

test('the lines that make run prints work when pasted', async () => {
  const lines = server.stdout.match(/^ +(kubectl|curl) .*/gm);
  expect(lines).toHaveLength(4);
  expect(await shell(lines.join('\n'))).toMatch(
    /serverside-applied.*dev +127.0.0.1 +1 .*"issuer":"https:.*"kty":"RSA"/s,
  );
});

test("the README's three commands publish a key", async () => {
  const [, commands] = blocksOf('README.md');
  expect(commands.match(/^discoveryctl \w+/gm)).toEqual([
    'discoveryctl init',
    'discoveryctl issue',
    'discoveryctl publish',
  ]);
  expect(await shell(commands)).toMatch(
    /Published 1 key.*--service-account-issuer=https:\/\/localhost:\d+\/[\da-f]{64}\/\n/s,
  );
});

test('the walkthrough does what it says', async () => {
  const story = [
    'Published 1 key',
    'verified',
    'cluster-a +10.0.0.7',
    'Published 2 keys',
    'verified',
    'Withdrew 1 key',
    'which is not published',
    'refused, as expected',
    'would be deleted',
    'Deleted:',
  ];
  expect(await shell(blocksOf('docs/walkthrough.md').join('\n'))).toMatch(
    new RegExp(story.join('.*'), 's'),
  );
});

test('--dev keeps its universe over a restart', async () => {
  const [universe] = /[\da-f]{64}/.exec(server.stdout);
  await server.kill('SIGINT');
  const again = new Process(join(cwd, 'dist/bin/discovery-server'), ['--dev', '--listen=:0'], {
    cwd,
  });
  await expect.poll(() => again.stdout).toContain(universe);
});

test.each([
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
])('the links in %s lead somewhere, and the README leads to it', (page) => {
  if (page !== 'README.md') expect(read('README.md')).toContain(`(${page})`);
  for (const [, file, anchor] of read(page).matchAll(/\]\(([^)#]*)(?:#([^)]+))?\)/g)) {
    const target = file ? join(dirname(page), file) : page;
    expect(existsSync(join(ROOT, target)), target).toBe(true);
    if (anchor)
      expect(read(target).toLowerCase().replaceAll(' ', '-'), target).toContain(`#-${anchor}\n`);
  }
});
