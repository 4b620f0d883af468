// The released versions, taken from the repository's history and kept in .tools. Each is made on
// first use. Tests that ask at the same time each make their own, and the first to finish is kept.
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { output, ROOT, run } from './processes.js';

const COMMITS = {
  '0.1.0': '0f9d5409f7b64f774cfe58a26ec376d08f5baee2',
  '0.2.0': 'ad6a9d9d5b655b635882c30265bafcd0aad5a740',
};

export type Release = keyof typeof COMMITS;
export const RELEASES = Object.keys(COMMITS) as Release[];

async function unpack(version: Release, paths: string[], cwd: string): Promise<void> {
  const commit = COMMITS[version];
  if ((await run('git', ['cat-file', '-e', commit], { cwd: ROOT })).code !== 0) {
    throw new Error(
      `this test needs version ${version}, commit ${commit}, which is not in this checkout's ` +
        'history. In a shallow clone, run: git fetch --unshallow',
    );
  }
  const archive = join(cwd, 'source.tar');
  await output('git', ['archive', `--output=${archive}`, commit, ...paths], { cwd: ROOT });
  await output('tar', ['-xf', archive], { cwd });
  rmSync(archive);
}

/** The folder .tools/releases/NAME, which appears whole or not at all. */
async function madeOnce(name: string, fill: (folder: string) => Promise<void>): Promise<string> {
  const folder = join(ROOT, '.tools/releases', name);
  if (existsSync(folder)) return folder;
  mkdirSync(dirname(folder), { recursive: true });
  const draft = mkdtempSync(`${folder}.part-`);
  try {
    await fill(draft);
    renameSync(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/** Gives the JavaScript of a release's own build, without the time that its type check takes. */
async function compile(folder: string): Promise<void> {
  const { default: ts } = await import('typescript');
  const compilerOptions = {
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.ES2022,
    verbatimModuleSyntax: true,
  };
  const files = readdirSync(join(folder, 'packages'), { recursive: true, encoding: 'utf8' });
  for (const file of files.filter((name) => /^\w+\/src\/.*\.ts$/.test(name))) {
    const source = readFileSync(join(folder, 'packages', file), 'utf8');
    const target = join(folder, 'dist', file.replace(/\.ts$/, '.js'));
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, ts.transpileModule(source, { compilerOptions }).outputText);
  }
}

/** A release's dist/ folder. It runs with the dependencies that the release's lock file names. */
export async function releasedBuild(version: Release): Promise<string> {
  const folder = await madeOnce(`programs-${version}`, async (cwd) => {
    await unpack(version, ['package.json', 'package-lock.json', 'packages'], cwd);
    const flags = ['--omit=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    await output('npm', ['ci', ...flags], { cwd });
    await compile(cwd);
  });
  return join(folder, 'dist');
}

/** The command that runs a release's discovery-server, as `Replica.start` takes it. */
export async function releasedServer(version: Release): Promise<[string, string]> {
  return [process.execPath, join(await releasedBuild(version), 'server/src/main.js')];
}

/** The command that runs a release's discoveryctl. */
export async function releasedCtl(version: Release): Promise<[string, string]> {
  return [process.execPath, join(await releasedBuild(version), 'client/src/main.js')];
}

/** The folder of one of a release's charts. The publisher's chart came with 0.2.0. */
export async function releasedChart(
  version: Release,
  chart: string = 'universe-discovery',
): Promise<string> {
  const folder = await madeOnce(`charts-${version}`, (cwd) => unpack(version, ['helm'], cwd));
  return join(folder, 'helm', chart);
}

/** The text of one of a release's files. */
export async function releasedText(version: Release, path: string): Promise<string> {
  const name = `file-${version}-${path.replaceAll('/', '-')}`;
  return readFileSync(
    join(await madeOnce(name, (cwd) => unpack(version, [path], cwd)), path),
    'utf8',
  );
}
