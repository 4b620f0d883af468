import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { tempDir } from '../support/processes.js';
import { signingKey } from '../support/universe.js';
import { serve } from '../support/web.js';
import { attempt, serverCaFile } from './support.js';

const NAME = 'https://oidc.example/prod';
const [DOCUMENT, JWKS] = ['.well-known/openid-configuration', 'openid/v1/jwks'];
const [old, next] = [signingKey(), signingKey()];
const setOf = (...keys) => ({ keys: keys.map(({ jwk, kid }) => ({ ...jwk, kid })) });

/** An issuer whose two answers a test can change, to a value or to a status. */
async function setUp() {
  const answers = { jwks: setOf(old) };
  const { url } = await serve((request, response) => {
    const answer = request.url.endsWith('/jwks') ? answers.jwks : answers.document;
    return typeof answer === 'number' ? void response.writeHead(answer).end('{"keys":[]}') : answer;
  });
  const [issuer, out] = [`${url}/u/`, tempDir()];
  answers.document = { issuer, jwks_uri: issuer + JWKS, subject_types_supported: ['public'] };
  const command = ['mirror', issuer, '--as', NAME, '--out', out, '--server-ca', serverCaFile()];
  const files = () =>
    Object.fromEntries(
      readdirSync(out, { recursive: true })
        .filter((name) => statSync(join(out, name)).isFile())
        .map((name) => [name, JSON.parse(readFileSync(join(out, name), 'utf8'))]),
    );
  return { answers, issuer, out, files, mirror: (...flags) => attempt([...command, ...flags]) };
}

test.concurrent(
  'writes both files, keeps keys.json current, and names a key that left',
  async ({ expect }) => {
    const { answers, out, files, mirror } = await setUp();
    expect(await mirror()).toMatchObject({ code: 0, stderr: '' });
    const document = { ...answers.document, issuer: NAME, jwks_uri: `${NAME}/${JWKS}` };
    expect(files()).toEqual({ [DOCUMENT]: document, [JWKS]: setOf(old) });

    const inode = (name) => statSync(join(out, name)).ino;
    const before = [inode(DOCUMENT), inode(JWKS)];
    writeFileSync(join(out, 'keys.json'), '');
    answers.jwks = setOf(next);
    expect(JSON.parse((await mirror('-o', 'json')).stdout)).toMatchObject({
      kids: [next.kid],
      removed: [old.kid],
    });
    expect(files()).toEqual({
      [DOCUMENT]: document,
      [JWKS]: setOf(next),
      'keys.json': setOf(next),
    });
    expect([inode(DOCUMENT) === before[0], inode(JWKS) === before[1]]).toEqual([true, false]);

    answers.jwks = setOf();
    expect((await mirror()).stdout).toContain('has no keys');
    expect(files()[JWKS]).toEqual({ keys: [] });
  },
);

test.concurrent(
  '--link writes only the document, and never one that points at itself',
  async ({ expect }) => {
    const { answers, issuer, files, mirror } = await setUp();
    expect((await mirror('--link')).code).toBe(0);
    expect(files()).toEqual({ [DOCUMENT]: { ...answers.document, issuer: NAME } });
    expect(await mirror('--link', '--as', issuer)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('the mirror itself'),
    });
  },
);

test.concurrent.for([
  ['HTTP 503', { jwks: 503 }],
  ['HTTP 404', { document: 404 }],
  ['has no list of keys', { jwks: { message: 'sorry' } }],
  ['private key', { jwks: { keys: [next.privateKey.export({ format: 'jwk' })] } }],
  ["the document's issuer is", { document: { issuer: 'https://other.example' } }],
])('writes nothing after: %s', async ([cause, fault], { expect }) => {
  const { answers, out, files, mirror } = await setUp();
  writeFileSync(join(out, 'keys.json'), JSON.stringify(setOf(old)));
  Object.assign(answers, fault);
  const { code, stderr } = await mirror();
  expect([code, files()]).toEqual([1, { 'keys.json': setOf(old) }]);
  expect(stderr).toMatch(new RegExp(`${cause}.*nothing was written`));
});
