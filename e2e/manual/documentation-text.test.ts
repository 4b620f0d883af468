// The manual's links, YAML, chart values and quoted errors.
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadAll } from 'js-yaml';
import { expect, test } from 'vitest';
import { blocks, PAGES, read, sectionsOf, terminal } from '../support/manual.js';
import { LEDGER, unrunBlocks } from '../support/manual-ledger.js';
import { output, ROOT, tempDir, tempFile } from '../support/processes.js';

test('the errors that the manual quotes are in the source', async () => {
  const source = await output('git', ['grep', '-h', '', 'packages/*/src/*'], { cwd: ROOT });
  const ours = read('docs/troubleshooting.md').replace(/^\| Verifier .*?\n\n/ms, '');
  const quoted = [...ours.matchAll(/^\|(?:[\d, ]+\|)? `(.*?)` +\|/gm)].flatMap(([, text]) =>
    text.split('…'),
  );
  expect(quoted.length).toBeGreaterThan(20);
  expect(quoted.filter((text) => !source.includes(text))).toEqual([]);
});

const CHART_PAGES = ['universe-discovery', 'universe-discovery-publisher'].map(
  (chart) => `helm/${chart}/README.md`,
);

test('each shell block is run by a test, or is listed with what it needs', () => {
  const counts = {};
  for (const page of [...PAGES, ...CHART_PAGES])
    for (const section of sectionsOf(page))
      for (const { language } of section.blocks) {
        const place = `${page}#${section.anchor}`;
        // Under any other label, a block of commands would not be counted.
        expect(['sh', 'js', 'json', 'nginx', 'text', 'yaml'], place).toContain(language);
        if (language === 'sh') counts[place] = (counts[place] ?? 0) + 1;
      }
  const listed = Object.entries(LEDGER).map(([place, { length }]) => [place, length]);
  expect(Object.fromEntries(listed)).toEqual(counts);
});

test.each([...PAGES, ...CHART_PAGES])('the links in %s resolve, and its YAML parses', (page) => {
  if (page !== 'README.md' && PAGES.includes(page))
    expect(read('README.md')).toContain(`(${page})`);
  for (const [, file, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)) {
    const target = file ? join(dirname(page), file) : page;
    expect(existsSync(join(ROOT, target)), target).toBe(true);
    if (anchor)
      expect(
        sectionsOf(target).map((each) => each.anchor),
        target,
      ).toContain(anchor);
  }
  for (const { language, text } of sectionsOf(page).flatMap((section) => section.blocks))
    if (language === 'yaml') expect(() => loadAll(text), text).not.toThrow();
});

test("the manual's helm template renders each example of values for an install", async () => {
  const [template] = blocks('docs/production.md#use-argo-cd-or-helm-template');
  const examples = ['docs/install.md', 'docs/production.md']
    .flatMap(sectionsOf)
    .flatMap((section) => section.blocks)
    .filter(({ language, text }) => language === 'yaml' && !text.startsWith('apiVersion'));
  expect(examples.length).toBeGreaterThan(5);
  const cwd = tempDir();
  symlinkSync(join(ROOT, 'helm'), join(cwd, 'helm'));
  const env = { KUBECONFIG: tempFile('kubeconfig', '') };
  const shell = terminal(cwd, env, { '-f values.yaml': '$& -f more.yaml' });
  // The first example is the reader's file, and the others are added to it.
  writeFileSync(join(cwd, 'values.yaml'), examples[0].text);
  for (const { text } of examples) {
    writeFileSync(join(cwd, 'more.yaml'), text);
    await shell(template);
    expect(readFileSync(join(cwd, 'all.yaml'), 'utf8'), text).toContain('kind: Deployment');
  }
  expect(unrunBlocks('documentation-text')).toEqual([]);
});
