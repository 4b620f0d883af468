import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readIssuers } from '../src/config/issuers.js';
import { NamedIssuers } from '../src/oidc/named-issuers.js';

const [A, B] = ['a'.repeat(64), 'b'.repeat(64)];
const tableOf = (...values) => new NamedIssuers(readIssuers(values), 'https://d.example/base');

const [ROOT, PATH] = ['https://OIDC.example', 'https://oidc.example:8443/a=b/~c/'];
const table = tableOf(`${ROOT}=${A}`, `${PATH}=${B.toUpperCase()}`, `${ROOT}=${A}`);

test.each([
  ['oidc.example', '/.well-known/openid-configuration', ROOT, 'openid_configuration'],
  ['OIDC.Example.:443', '//%2ewell-known/openid-configuration/?x', ROOT, 'openid_configuration'],
  ['oidc.example', '/', ROOT, 'issuer_page'],
  ...['openid/v1/jwks', 'keys.json', 'keys', '.well-known/jwks.json'].flatMap((path) => [
    ['oidc.example', `/${path}`, ROOT, 'jwks'],
    ['oidc.example', `/a=b/%7Ec//${path}`, PATH, 'jwks'],
  ]),
  ['oidc.example', '/a=b/~c', PATH, 'issuer_page'],
])('%s%s is for %s', (host, path, issuer, route) => {
  expect(table.find(host, path)).toEqual({ issuer, route, universe: issuer === ROOT ? A : B });
});

test.each([
  ['other.example', '/keys'],
  ['x.oidc.example', '/keys'],
  ['oidc.example:x', '/keys'],
  ['oidc.example/a=b/~c', '/keys'],
  ['', '/keys'],
  ['oidc.example', '/KEYS'],
  ['oidc.example', '/a=b/keys'],
  ['oidc.example', '/a=b%2F~c/keys'],
  ['oidc.example', '/a=b/~c/../../keys'],
  ['oidc.example', '/base/keys'],
  ['oidc.example', `/${B}/keys`],
  ['oidc.example', 'https://oidc.example/keys'],
])('%s %s is for no name', (host, path) => {
  expect(table.find(host, path)).toBeUndefined();
});

test('names are listed by universe, each once', () => {
  expect([table.of(A), table.of('c'), table.universeOf(PATH)]).toEqual([[ROOT], [], B]);
});

test.each([
  ['would collide with --issuer', `https://h=${A}`, `https://h=${B}`],
  ['would collide with --issuer', `https://h/x=${A}`, `https://H:8443//x/=${A}`],
  ['both would answer at "h/keys"', `https://h=${A}`, `https://h/keys=${B}`],
  ["a universe's own paths", `https://h/${A}/=${B}`],
  ["a universe's own paths", `https://d.example/base/${A}/x=${A}`],
  ['write URL=ID', 'https://h'],
  ['write URL=ID', 'https://h=abc'],
  ['URL of a document', `https://h/.well-known/openid-configuration=${A}`],
  ['(URL=ID, or a file)', 'no-such-file'],
  ...[
    'http://h',
    'h',
    'https://',
    'https://h?x',
    'https://h#x',
    'https://u:p@h',
    'https://h/a/../b',
    'https://h/a b',
    'https://bücher.example',
    'https://h:99999',
    'https://h/%zz',
  ].map((url) => ['write an https URL', `${url}=${A}`]),
])('the start is stopped with: %s (%s)', (cause, ...values) => {
  expect(() => tableOf(...values)).toThrow(cause);
});

test('a file has one name on each line, and its faults have a line number', () => {
  const folder = mkdtempSync(join(tmpdir(), 'issuers-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const read = (text) => {
    writeFileSync(join(folder, 'names'), text);
    return readIssuers([join(folder, 'names')]);
  };
  expect(read(`\uFEFF# ours\r\nhttps://a=${A} # first\r\n\r\n https://b/=${B}`)).toEqual([
    { url: 'https://a', universe: A },
    { url: 'https://b/', universe: B },
  ]);
  expect(() => read(`\nhttps://a#b=${A}`)).toThrow('line 2: write an https URL');
  expect(() => read('# none')).toThrow('it lists no issuer');
});
