import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadAll } from 'js-yaml';
import { output, ROOT, tempDir, tempFile, tool } from '../support/processes.js';
import { releasedChart } from '../support/released.js';

export const CHART = join(ROOT, 'helm/universe-discovery');
export const PUBLISHER = `${CHART}-publisher`;
export const RELEASED = await releasedChart('0.1.0');

/** Helm never sees the kubeconfig of whoever runs the tests. */
export const helm = (args, kubeconfig = tempFile('kubeconfig', '')) =>
  output(tool('helm'), args, { env: { KUBECONFIG: kubeconfig } });
export const valuesFile = (values) => tempFile('values.json', JSON.stringify(values));

/** js-yaml refuses a repeated key. */
export async function render(
  values = {},
  {
    chart = CHART,
    release = 'demo',
    flags = ['--kube-version=1.35.0'],
    kubeconfig = undefined,
  } = {},
) {
  const args = ['template', release, chart, '--namespace=ns', '-f', valuesFile(values), ...flags];
  return loadAll(await helm(args, kubeconfig)).filter(Boolean);
}

export const NAME = 'demo-universe-discovery';
export const find = (objects, kind, suffix = '') =>
  objects.find((object) => object.kind === kind && object.metadata.name === NAME + suffix);

/** The project's files in a new folder, with nothing built. Its dependencies can be borrowed. */
export async function copyOfProject({ borrowDependencies }) {
  const folder = join(tempDir(), 'a checkout');
  const files = await output(
    'git',
    ['ls-files', '-z', '--cached', '--others', '--exclude-standard'],
    { cwd: ROOT },
  );
  for (const file of files.split('\0').filter(Boolean)) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    cpSync(join(ROOT, file), join(folder, file), {
      verbatimSymlinks: true,
      preserveTimestamps: true,
    });
  }
  if (borrowDependencies) symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}
