// Makes what a release offers for download, in release/: the npm tarball, both charts, a discoveryctl
// that needs no Node, and their checksums.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeStandalone } from './standalone.js';

const OUT = 'release';
const { version } = JSON.parse(readFileSync('package.json', 'utf8')) as { version: string };
const run = (program: string, ...args: string[]): void =>
  void execFileSync(program, args, { stdio: ['ignore', 'ignore', 'inherit'] });

rmSync(OUT, { recursive: true, force: true });
const scratch = join(OUT, 'scratch');
mkdirSync(scratch, { recursive: true });

// npm builds dist/ before it packs.
run('npm', 'pack', '--silent', `--pack-destination=${OUT}`);

// Helm would give the service's chart the same file name as npm gave the tarball.
for (const chart of readdirSync('helm')) {
  run('.tools/bin/helm', 'package', `--destination=${scratch}`, join('helm', chart));
  renameSync(join(scratch, `${chart}-${version}.tgz`), join(OUT, `${chart}-chart-${version}.tgz`));
}

const files = await writeStandalone(scratch, version);
const archive = join(OUT, `discoveryctl-${version}-${process.platform}-${process.arch}.tar.gz`);
run('tar', '-czf', archive, '-C', scratch, ...files);
rmSync(scratch, { recursive: true });

const made = readdirSync(OUT).sort();
const sums = made.map(
  (name) =>
    `${createHash('sha256')
      .update(readFileSync(join(OUT, name)))
      .digest('hex')}  ${name}\n`,
);
writeFileSync(join(OUT, 'SHA256SUMS'), sums.join(''));
console.log([...made, 'SHA256SUMS'].map((name) => join(OUT, name)).join('\n'));
