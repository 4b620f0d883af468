// Rewrites the files that are derived from others. With --check, names those that are out of date.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { load } from 'js-yaml';
import { flagName, LIMIT_NAMES, LIMITS } from '#api';
import { FLAGS, type Flag } from '../packages/server/src/config/flags.js';
import { chartSchema } from './chart-schema.js';
import { formatted, withSection } from './markdown.js';

const CHART = 'helm/universe-discovery';
const read = (path: string): string => (existsSync(path) ? readFileSync(path, 'utf8') : '');

function update(path: string, text: string): void {
  if (text === read(path)) return;
  if (!process.argv.includes('--check')) {
    writeFileSync(path, text);
    return;
  }
  console.error(`${path} is out of date: run make generate`);
  process.exitCode = 1;
}

async function updateTable(path: string, head: string[], rows: string[][]): Promise<void> {
  const lines = [head, head.map(() => '---'), ...rows].map(
    (row) => `| ${row.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`,
  );
  update(path, await withSection(path, lines.join('\n')));
}

const code = (text: string | undefined): string => (text ? `\`${text}\`` : '');

const schemaPath = `${CHART}/values.schema.json`;
update(
  schemaPath,
  await formatted(
    schemaPath,
    JSON.stringify(chartSchema(load(read(`${CHART}/values.yaml`)) as object)),
  ),
);

const name = 'universe-discovery';
const helmArguments = [
  'template',
  name,
  CHART,
  '--namespace',
  name,
  '--values',
  'deploy/kubernetes/values.yaml',
  '--skip-tests',
  '--kube-version',
  '1.35.0',
];
// Helm's versions differ in the blank lines that they leave.
const manifests = execFileSync('.tools/bin/helm', helmArguments, { encoding: 'utf8' }).replace(
  /\n\s*\n/g,
  '\n',
);
update(
  `deploy/kubernetes/${name}.yaml`,
  `# Written by make generate, from the chart and values.yaml. See docs/install.md.\n${manifests}`,
);

await updateTable(
  'docs/configuration.md',
  ['Flag', 'Default', 'Meaning'],
  Object.entries<Flag<unknown>>(FLAGS).map(([key, flag]) => [
    code(`${flagName(key)} ${flag.value}`),
    code(flag.default),
    flag.help,
  ]),
);
await updateTable(
  'docs/limits.md',
  ['Flag', 'Default', 'Limits the', 'Beyond it'],
  LIMIT_NAMES.map((key) => [
    code(flagName(key)),
    code(LIMITS[key].default),
    LIMITS[key].what,
    LIMITS[key].answer,
  ]),
);
