import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { output, ROOT } from './processes.js';

/** The last release, beside which new replicas must work. */
const RELEASED = '0f9d540';

/** Builds that release from the repository's history, once, and gives the command that runs it. */
export async function releasedServer() {
  const folder = join(ROOT, '.tools', `release-${RELEASED}`);
  if (!existsSync(folder)) {
    const cwd = `${folder}.part`;
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(cwd, { recursive: true });
    await output('git', ['archive', `--output=${cwd}/source.tar`, RELEASED], { cwd: ROOT });
    await output('tar', ['-xf', 'source.tar'], { cwd });
    await output('npm', ['ci', '--ignore-scripts'], { cwd });
    await output('npm', ['run', 'build'], { cwd });
    renameSync(cwd, folder);
  }
  return [process.execPath, join(folder, 'dist/server/src/main.js')];
}
