// The folders on disk, the linter's layers and the architecture page say the same.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SERVER_LAYERS } from '../../../eslint.config.js';
import { ROOT } from '../../../e2e/support/processes.js';

const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
const source = join(ROOT, 'packages/server/src');

test('every folder of the server has a layer', () => {
  const folders = readdirSync(source, { withFileTypes: true }).filter((each) => each.isDirectory());
  expect(SERVER_LAYERS.flat().sort()).toEqual(folders.map(({ name }) => name).sort());
});

test('the architecture page gives each folder the layer that the linter enforces', () => {
  const rows = [...page.matchAll(/^\| (\d+) +\| `([\w-]+)\/` /gm)];
  expect(rows.map(([, level, folder]) => `${folder} ${level}`).sort()).toEqual(
    SERVER_LAYERS.flatMap((layer, at) => layer.map((folder) => `${folder} ${at + 1}`)).sort(),
  );
});

test('every source file that the architecture page names exists', () => {
  const files = readdirSync(join(ROOT, 'packages'), { recursive: true, encoding: 'utf8' }).map(
    (file) => `packages/${file.replaceAll('\\', '/')}`,
  );
  const named = [...page.matchAll(/`([\w/-]+\.ts)`/g)].map(([, name]) => name);
  expect(named).toContain('server.ts');
  expect(named.filter((name) => !files.some((file) => `/${file}`.endsWith(`/${name}`)))).toEqual(
    [],
  );
});
