// Makes a discoveryctl that needs no Node: a copy of the running Node with the bundled client inside
// it, which Node calls a single executable application.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { build, type Plugin } from 'esbuild';

/** The text in Node's program that postject changes, to tell Node that it has a script inside. */
const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';

/**
 * Node runs the script inside it as CommonJS, and the client awaits at its top level. So the bundle is
 * an ES module with no imports, inside an async function. It also has no package.json to read.
 */
const selfContained = (version: string): Plugin => ({
  name: 'self-contained',
  setup(bundler): void {
    bundler.onResolve({ filter: /./ }, ({ path, kind }) =>
      isBuiltin(path) && kind !== 'require-call' ? { path, namespace: 'builtin' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
    bundler.onLoad({ filter: /dist.api.src.release\.js$/ }, () => ({
      contents: `export const RELEASE = ${JSON.stringify(version)};`,
    }));
  },
});

/** Writes the bundle, and gives the paths of the files that are in it. */
async function bundle(outfile: string, version: string): Promise<string[]> {
  const { metafile } = await build({
    stdin: { contents: 'import "./dist/client/src/main.js";', resolveDir: '.' },
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    keepNames: true,
    // Some libraries' CommonJS builds hide their requires from a bundler.
    mainFields: ['module', 'main'],
    // The project's tsconfig.json would lead #api to its source, and not to dist/.
    tsconfigRaw: {},
    banner: { js: '"use strict"; (async () => {' },
    footer: { js: '})();' },
    plugins: [selfContained(version)],
    metafile: true,
  });
  return Object.keys(metafile.inputs);
}

/** The licences of Node and of the bundled libraries. */
function notices(inputs: string[]): string {
  const libraries = inputs.flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  const licences = [...new Set(libraries)].sort().map((folder) => {
    const { name, version, license } = JSON.parse(
      readFileSync(join(folder, 'package.json'), 'utf8'),
    ) as Record<string, string>;
    const texts = readdirSync(folder)
      .filter((file) => /^(licen[cs]e|notice)/i.test(file))
      .map((file) => readFileSync(join(folder, file), 'utf8'));
    return [`${name} ${version} (${license})`, ...texts].join('\n\n');
  });
  const node = `Node.js ${process.version} (MIT)\n\nhttps://github.com/nodejs/node/blob/${process.version}/LICENSE\n`;
  return [node, ...licences].join(`\n${'-'.repeat(80)}\n`);
}

/** Writes the program and its licences into a folder, from dist/. Gives the files' names. */
export async function writeStandalone(folder: string, version: string): Promise<string[]> {
  if (!readFileSync(process.execPath).includes(`${FUSE}:0`)) {
    throw new Error(
      `${process.execPath} cannot carry a script, because it keeps Node in a shared library. ` +
        "Put the Node project's own build first on PATH.",
    );
  }
  const [main, blob, settings] = [
    join(folder, 'main.js'),
    join(folder, 'blob'),
    join(folder, 'sea.json'),
  ];
  const program = join(folder, 'discoveryctl');
  writeFileSync(join(folder, 'NOTICES'), notices(await bundle(main, version)));
  copyFileSync('LICENSE', join(folder, 'LICENSE'));
  writeFileSync(
    settings,
    JSON.stringify({ main, output: blob, useCodeCache: true, disableExperimentalSEAWarning: true }),
  );
  execFileSync(process.execPath, ['--experimental-sea-config', settings], { stdio: 'pipe' });

  copyFileSync(process.execPath, program);
  chmodSync(program, 0o755);
  const onMac = process.platform === 'darwin';
  if (onMac) execFileSync('codesign', ['--remove-signature', program]);
  const where = ['--sentinel-fuse', FUSE, ...(onMac ? ['--macho-segment-name', 'NODE_SEA'] : [])];
  execFileSync('node_modules/.bin/postject', [program, 'NODE_SEA_BLOB', blob, ...where], {
    stdio: 'pipe',
  });
  if (onMac) execFileSync('codesign', ['--sign', '-', program]);
  return ['discoveryctl', 'LICENSE', 'NOTICES'];
}
