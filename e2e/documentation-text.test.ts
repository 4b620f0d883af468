// The manual's links, YAML, chart values and quoted errors.
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadAll } from 'js-yaml';
import { expect, test } from 'vitest';
import { PAGES, read, sectionsOf } from './support/manual.js';
import { output, ROOT, tempDir, tempFile, TOOLS } from './support/processes.js';

test('the errors that the manual quotes are in the source', async () => {
  const source = await output('git', ['grep', '-h', '', 'packages/*/src/*'], { cwd: ROOT });
  const ours = read('docs/troubleshooting.md').replace(/^\| Verifier .*?\n\n/ms, '');
  const quoted = [...ours.matchAll(/^\|(?:[\d, ]+\|)? `(.*?)` +\|/gm)].flatMap(([, text]) =>
    text.split('…'),
  );
  expect(quoted.length).toBeGreaterThan(30);
  expect(quoted.filter((text) => !source.includes(text))).toEqual([]);
});

const CHART_PAGES = ['universe-discovery', 'universe-discovery-publisher'].map(
  (chart) => `helm/${chart}/README.md`,
);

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

test("the install page's helm template renders each of its examples of values", async () => {
  const blocks = sectionsOf('docs/install.md').flatMap((section) => section.blocks);
  const [template] = blocks.find(({ text }) => text.startsWith('helm template')).text.split('\n');
  const examples = blocks.filter(
    ({ language, text }) => language === 'yaml' && !text.startsWith('apiVersion'),
  );
  expect(examples.length).toBeGreaterThan(5);
  const cwd = tempDir();
  symlinkSync(join(ROOT, 'helm'), join(cwd, 'helm'));
  const env = { PATH: `${TOOLS}:${process.env.PATH}`, KUBECONFIG: tempFile('kubeconfig', '') };
  // The first example is the reader's file, and the others are added to it.
  writeFileSync(join(cwd, 'values.yaml'), examples[0].text);
  for (const { text } of examples) {
    writeFileSync(join(cwd, 'more.yaml'), text);
    await output('bash', ['-c', template.replace('-f values.yaml', '$& -f more.yaml')], {
      cwd,
      env,
    });
    expect(readFileSync(join(cwd, 'all.yaml'), 'utf8'), text).toContain('kind: Deployment');
  }
});
