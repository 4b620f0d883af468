// The issuer page, in a real browser.
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { request } from '../support/http.js';
import { CTL, output, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

const HTML = { headers: { accept: 'text/html' } };
const MARKUP = `</code></table><img src=x onerror="alert(1)">&amp;'`;
const member = new Universe().member('secret-node-name');
const rsa = signingKey('rsa');
let server, browser, issuer;

beforeAll(async () => {
  server = await Replica.start();
  issuer = `${server.url}/${member.universe.id}/`;
  const named = [MARKUP, 'clé\u202egpj', 'w'.repeat(200)].map((kid) => ({
    ...signingKey().jwk,
    kid,
  }));
  const spec = { addresses: ['192.0.2.77'], oidc: { keys: [rsa.jwk, ...named] } };
  expect((await member.apply(server, spec)).status).toBe(201);
  browser = await chromium.launch({ executablePath: tool('chromium'), args: ['--disable-quic'] });
});
afterAll(() => browser?.close());

async function visit(settings = {}, url = issuer) {
  const page = await browser.newPage({ ignoreHTTPSErrors: true, ...settings });
  const complaints = [];
  page.on('console', (message) => complaints.push(message.text()));
  await page.goto(url);
  return { page, complaints };
}

test('it shows the issuer and each key as text, and nothing of a member', async () => {
  const { page, complaints } = await visit();
  expect(await page.locator('#issuer').textContent()).toBe(issuer);
  const rows = await page
    .locator('tbody tr')
    .evaluateAll((all) => all.map((row) => [...row.cells].map((cell) => cell.textContent)));
  const age = expect.stringMatching(/^\d+[sm]$/);
  expect(rows).toHaveLength(4);
  expect(rows).toContainEqual([rsa.kid, 'RSA 2048', 'RS256', age]);
  expect(rows).toContainEqual([MARKUP, 'EC P-256', 'ES256', age]);
  expect(rows.map(([kid]) => kid)).toContainEqual(expect.stringMatching(/^clé\\u.*202e.*gpj$/));
  expect(await page.locator('img, script').count()).toBe(0);
  expect(await page.content()).not.toMatch(/secret-node-name|192\.0\.2\.77/);
  expect(complaints).toEqual([]);

  for (const [name, content] of [
    ['Discovery document', `"issuer":"${issuer}"`],
    ['Key set (JWKS)', rsa.kid],
  ]) {
    const link = new URL(await page.getByRole('link', { name }).getAttribute('href'));
    expect(link.origin).toBe(server.url);
    expect((await request(server, link.pathname)).text).toContain(content);
  }
});

test('its policy would stop a script that got in', async () => {
  const { page, complaints } = await visit();
  await page.evaluate(`document.body.append(
    Object.assign(document.createElement('script'), { textContent: 'document.title = "ran"' }))`);
  expect(await page.title()).toBe('OpenID Connect issuer');
  await expect.poll(() => complaints.join()).toContain('Content Security Policy');
});

test.each([
  [1280, 'light', 'rgb(255, 255, 255)'],
  [320, 'dark', 'rgb(20, 23, 27)'],
])('at %i pixels in %s, nothing is wider than the window', async (width, colorScheme, colour) => {
  const { page } = await visit({ viewport: { width, height: 800 }, colorScheme });
  for (const summary of await page.locator('summary').all()) await summary.click();
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
  expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe(colour);
});

test("each cloud's command runs, and prints the values that the page shows", async () => {
  const { page } = await visit();
  const sections = await page.locator('details').all();
  expect(sections).toHaveLength(4);
  const filled = (text) => text.replace('NAMESPACE', 'default').replace('NAME', 'app');
  for (const section of sections) {
    const command = filled(await section.locator('pre').textContent());
    const printed = await output('bash', ['-c', command.replace('discoveryctl', '"$0"'), CTL]);
    for (const value of await section.locator('dd code').allTextContents())
      // Google's commands look the pool's path up.
      expect(printed, command).toContain(filled(value).replace(/projects\/.*\/POOL/, '$POOL'));
  }
  expect(await page.locator('.problem').allTextContents()).toEqual([
    expect.stringContaining('no issuer with a port'),
  ]);
});

test('it is there only for HTML, and only for a universe with endpoints', async () => {
  const other = new Universe().member();
  const path = `/${other.universe.id}/`;
  expect((await request(server, path, HTML)).status).toBe(404);
  await other.apply(server);
  expect((await request(server, path, HTML)).text).toContain('No key is published');
  await other.apply(server, { oidc: { keys: [signingKey('p384').jwk] } });
  expect(await request(server, path.slice(0, -1), HTML)).toMatchObject({
    text: expect.stringMatching(/Entra takes only RS256.*Google takes only/s),
    headers: { vary: 'Accept', 'x-content-type-options': 'nosniff' },
  });
  expect((await request(server, path)).status).toBe(401);
  expect((await request(server, path, { ...HTML, method: 'POST' })).status).toBe(401);
  const headers = { ...HTML.headers, host: '"><b>' };
  expect((await request(server, path, { headers })).status).toBe(400);
});
