import { join } from 'node:path';
import { test } from 'vitest';
import { RELEASE } from '#api';
import { output, ROOT, tempDir } from '../support/processes.js';
import { jsonFile, kubeconfigOf } from './network.js';
import { attempt, ctl } from './support.js';

const COMMANDS = [
  'init',
  'id',
  'issue',
  'publish',
  'status',
  'trust',
  'doctor',
  'mirror',
  'peers',
  'prune',
  'policy',
  'revoke',
  'replace',
  'rotate-ca',
  'completion',
];

test.concurrent.for(COMMANDS)(
  '%s has help that ends in examples of its own flags, and exits with 2 when bare',
  async (command, { expect }) => {
    const [usage, examples] = (await ctl([command, '--help'])).split('\nExample:\n');
    const lines = examples.match(new RegExp(`discoveryctl ${command} .*`, 'g'));
    expect(lines.length).toBeGreaterThan(0);
    for (const [flag] of lines.join(' ').matchAll(/--[\w-]+/g)) expect(usage).toContain(`${flag} `);
    const bare = await attempt([command], { env: { KUBECONFIG: undefined, HOME: tempDir() } });
    expect(bare).toMatchObject({ code: 2, stdout: '' });
  },
);

test.concurrent('version agrees with --version', async ({ expect }) => {
  expect(await ctl(['--version'])).toBe(`${RELEASE}\n`);
  expect(JSON.parse(await ctl(['version', '-o', 'json'])).version).toBe(RELEASE);
});

test.concurrent.for([
  ['pu', 'publish'],
  ['publish --dr', '--dry-run'],
  ['trust ""', 'aws entra google vault kubernetes'],
  ['trust aws x -o t', 'text terraform'],
  ['peers --output = j', 'json'],
  ['publish --from-cluster --context p', 'prod p\\;q'],
  ['id ""', ''],
])('bash completes %s', async ([line, expected], { expect }) => {
  const script = `source <(discoveryctl completion bash)
    COMP_WORDS=(discoveryctl ${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1))
    $(complete -p discoveryctl | grep -o '_discoveryctl'); echo "\${COMPREPLY[*]}"`;
  const KUBECONFIG = jsonFile(kubeconfigOf({ prod: {}, 'p;q': {}, test: {} }));
  const env = { PATH: `${join(ROOT, 'dist/bin')}:${process.env.PATH}`, KUBECONFIG };
  expect(await output('bash', ['-c', script], { env })).toBe(`${expected}\n`);
});
