// --issuer on both ports, and what discoveryctl makes of a cluster that signs as such a name.
import { beforeAll, expect, test } from 'vitest';
import { mockCluster } from '../ctl/network.js';
import { attempt, ctl } from '../ctl/support.js';
import { request } from '../support/http.js';
import { freePort, run, SERVER, tempDir, tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { get } from 'node:http';

const [a, b, empty] = [0, 1, 2].map(() => new Universe().member());
const keys = new Map([a, b].map((member) => [member, signingKey()]));
/** The second starts with the path of --public-url, which must not be taken off it. */
const NAMES = new Map([
  [a, 'https://OIDC.example'],
  [b, 'https://oidc.example/base/'],
  [empty, 'https://empty.example'],
]);
const CONFIGURATION = '/.well-known/openid-configuration';
let replica, plainPort;

beforeAll(async () => {
  plainPort = await freePort();
  const [first, ...rest] = [...NAMES].map(([{ universe }, url]) => `${url}=${universe.id}`);
  replica = await Replica.start([
    '--public-url=https://d.example/base',
    `--public-listen=127.0.0.1:${plainPort}`,
    `--issuer=${first}`,
    `--issuer=${tempFile('issuers', rest.join('\n'))}`,
  ]);
  for (const [member, { jwk }] of keys) await member.apply(replica, { oidc: { keys: [jwk] } });
});

const PORTS = {
  TLS: (path, headers) => request(replica, path, { headers }),
  plain: (path, headers) =>
    new Promise((resolve, reject) =>
      get({ host: '127.0.0.1', port: plainPort, path, headers, agent: false }, async (response) =>
        resolve({ status: response.statusCode, text: (await response.toArray()).join('') }),
      ).on('error', reject),
    ),
};

test.for(Object.keys(PORTS))(
  'the %s port serves each name, and the usual issuers',
  async (port) => {
    const read = (path, host = 'oidc.example', more = {}) => PORTS[port](path, { host, ...more });
    const json = async (...args) => JSON.parse((await read(...args)).text);
    for (const [member, base] of [
      [a, ''],
      [b, '/base'],
    ]) {
      const issuer = NAMES.get(member);
      const jwks = `${issuer.replace(/\/$/, '')}/openid/v1/jwks`;
      expect(await json(base + CONFIGURATION)).toMatchObject({ issuer, jwks_uri: jwks });
      for (const path of ['openid/v1/jwks', 'keys.json', 'keys', '.well-known/jwks.json'])
        expect((await json(`${base}/${path}`)).keys.map(({ kid }) => kid)).toEqual([
          keys.get(member).kid,
        ]);
      const { text: page } = await read(`${base}/`, 'oidc.example', { accept: 'text/html' });
      expect(page).toContain(`<pre id="issuer">${issuer}</pre>`);
      expect(page).toContain(`href="${jwks}"`);

      const usual = `/base/${member.universe.id}`;
      expect((await json(usual + CONFIGURATION)).issuer).toBe(`https://d.example${usual}/`);
    }
    for (const [path, host] of [
      ['/keys', 'd.example'],
      [CONFIGURATION, 'd.example'],
      ['/base/base/keys', 'oidc.example'],
      ['/keys', 'empty.example'],
      ['/', 'oidc.example'],
    ])
      expect((await read(path, host)).status, host + path).toBe(404);
  },
);

test('only a member learns the names of its universe', async () => {
  const path = `/${a.universe.id}/issuers`;
  expect((await request(replica, path, { agent: a.agent })).body).toEqual({
    issuers: [NAMES.get(a)],
    ofAnotherUniverse: false,
  });
  expect((await request(replica, path, { agent: b.agent })).status).toBe(401);
});

test("publish knows its universe's name and a mirror's, and refuses another's", async () => {
  const cluster = await mockCluster([keys.get(b)], NAMES.get(b));
  const command = (member) => [
    'publish',
    '--kubeconfig',
    member.kubeconfig(replica),
    '--from-cluster',
    cluster.kubeconfig,
    '--dry-run',
    '-o',
    'json',
  ];
  const fresh = b.universe.member('fresh');
  expect(JSON.parse(await ctl(command(fresh)))).toMatchObject({
    issuer: NAMES.get(b),
    apiServerSteps: [],
  });
  expect(await attempt(command(empty))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('which is another universe than'),
  });
  expect((await attempt([...command(empty), '--force'])).code).toBe(0);

  cluster.issuer = 'https://bucket.example';
  expect(JSON.parse(await ctl([...command(fresh), '--issuer', cluster.issuer]))).toMatchObject({
    jwksUri: 'https://bucket.example/openid/v1/jwks',
    apiServerSteps: [],
  });
  const text = await ctl(command(fresh).slice(0, -2));
  expect(text).toContain('you can keep it');
  expect(text).toContain(`also served as ${NAMES.get(b)}`);
});

test('names that collide stop the start', async () => {
  const names = [a, b].map(({ universe }) => `--issuer=https://oidc.example=${universe.id}`);
  expect(
    await run(process.execPath, [SERVER, `--dev=${tempDir()}`, '--listen=:0', ...names]),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('would collide with'),
  });
});
