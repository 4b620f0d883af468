// Keys leave a JWKS only because someone meant them to, and that someone is told which.
import { readFileSync, renameSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { HOUR } from '../support/certificates.js';
import { tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { DEFAULT_ISSUER, jsonFile, kubeconfigOf, mockCluster } from './network.js';
import { attempt, ctl, publicPem, serverCaFile, start } from './support.js';

const [old, next] = [signingKey(), signingKey()];
const kids = (...keys) => keys.map(({ kid }) => kid).sort();
const file = (...keys) => tempFile('sa.pub', publicPem(...keys));

let plain, renamed;
beforeAll(async () => {
  [plain, renamed] = await Promise.all([
    Replica.start(),
    Replica.start(['--public-url=https://issuers.example']),
  ]);
});

/** A member of a new universe, which has these keys from an earlier publish. */
async function setUp(keys = [], replica = plain, settings = {}) {
  const member = new Universe().member('node', settings);
  const oidc = { keys: keys.map(({ jwk, kid }) => ({ ...jwk, kid })) };
  if (keys.length > 0) await member.apply(replica, { oidc }, { manager: 'discoveryctl' });
  const kubeconfig = member.kubeconfig(replica);
  const command = ['publish', '--kubeconfig', kubeconfig];
  return {
    member,
    kubeconfig,
    command,
    issuer: `${replica.url}/${member.universe.id}/`,
    json: async (...flags) => JSON.parse(await ctl([...command, '-o', 'json', ...flags])),
    published: () => member.universe.kids(replica),
  };
}

describe.concurrent('one run', () => {
  test('names the cluster and the withdrawn keys, and a dry run changes nothing', async ({
    expect,
  }) => {
    const [{ command, json, published, issuer }, cluster] = [
      await setUp([old]),
      await mockCluster([next]),
    ];
    const source = ['--from-cluster', cluster.kubeconfig];
    const report = {
      cluster: { server: cluster.url, context: 'prod', issuer: DEFAULT_ISSUER },
      kids: [next.kid],
      added: [next.kid],
      withdrawn: [old.kid],
      apiServerFlags: [
        `--service-account-issuer=${issuer}`,
        `--service-account-jwks-uri=${issuer}openid/v1/jwks`,
      ],
    };
    expect(await json(...source, '--dry-run')).toMatchObject({ ...report, dryRun: true });
    expect(await published()).toEqual([old.kid]);

    const text = await ctl([...command, ...source]);
    expect(text).toContain(`the cluster at ${cluster.url} (context "prod")`);
    expect(text).toMatch(new RegExp(`Withdrew 1 key.*\n  ${old.kid}\n`));
    expect(text.match(/^\d\.|(?<=--service-account-issuer=).*|--api-audiences/gm)).toEqual([
      ...['1.', DEFAULT_ISSUER, issuer],
      ...['2.', issuer, DEFAULT_ISSUER],
      ...['3.', '--api-audiences'],
    ]);
    expect(await published()).toEqual([next.kid]);

    cluster.issuer = issuer;
    expect(await json(...source)).toMatchObject({ added: [], withdrawn: [], apiServerSteps: [] });
  });

  test('a dry run in a new universe makes nothing, not even with --add', async ({ expect }) => {
    const { json, member, issuer } = await setUp();
    expect(await json(file(old), '--dry-run', '--add')).toMatchObject({ issuer, added: [old.kid] });
    expect((await member.get(plain)).status).toBe(404);
  });

  test('--add keeps keys, addresses and ttl, also when several run at once', async ({ expect }) => {
    const { json, published, member } = await setUp();
    const keys = [old, next, signingKey()];
    await Promise.all([
      json('--add', file(keys[0]), '--address', 'a', '--ttl', '1h'),
      ...keys.slice(1).map((key) => json('--add', file(key))),
    ]);
    expect(await published()).toEqual(kids(...keys));
    expect((await member.get(plain)).body.spec).toMatchObject({
      addresses: ['a'],
      ttlSeconds: 3600,
    });
  });

  test('a kid that passes to another key is refused with --add, and else named', async ({
    expect,
  }) => {
    const { command, json } = await setUp([{ ...old, kid: 'one' }]);
    const other = jsonFile({ ...next.jwk, kid: 'one' });
    expect(await attempt([...command, '--add', other])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('two different keys have the kid "one"'),
    });
    expect((await json(other)).withdrawn).toEqual(['one']);
  });

  test('warns before the certificate ends', async ({ expect }) => {
    const { command } = await setUp([], plain, { notBefore: Date.now() - 1000 * HOUR });
    expect((await attempt([...command, file(old)])).stderr).toContain('certificate ends at');
  });
});

describe.concurrent('a wrong source', () => {
  test.for([
    ['its own kubeconfig in $KUBECONFIG', () => ['--from-cluster']],
    ['the same with --force and --every', () => ['--from-cluster', '--force', '--every', '1m']],
    ['its own JWKS', (issuer) => [`${issuer}openid/v1/jwks`]],
    [
      'its own JWKS under another name',
      (issuer) => [`${issuer.replace('127.0.0.1', 'localhost')}openid/v1/jwks`],
    ],
  ])('is the destination: %s', async ([, flags], { expect }) => {
    const { member, kubeconfig, issuer } = await setUp([old]);
    await member.universe.member('other').apply(plain, { oidc: { keys: [next.jwk] } });
    const result = await attempt(['publish', '--source-ca', serverCaFile(), ...flags(issuer)], {
      env: { KUBECONFIG: kubeconfig },
    });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('the keys go to') });
    expect((await member.get(plain)).body.spec.oidc.keys).toHaveLength(1);
  });

  test.for([
    ['with no --public-url', () => [plain, plain.url]],
    ['with one', () => [renamed, 'https://issuers.example']],
  ])('is a cluster of another universe, %s', async ([, service], { expect }) => {
    const [replica, base] = service();
    const { command, published } = await setUp([old], replica);
    const cluster = await mockCluster([next], `${base}/${new Universe().id}/`);
    const run = (...flags) => attempt([...command, '--from-cluster', cluster.kubeconfig, ...flags]);
    expect(await run()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/another universe.*--force/),
    });
    expect(await published()).toEqual([old.kid]);
    expect((await run('--force')).code).toBe(0);
    expect(await published()).toEqual([next.kid]);
  });

  test.for([
    [1, 'HTTP 500', 500],
    [0, 'does not show its issuer', 403],
    [0, 'another universe', `https://another-service.example/${'0'.repeat(64)}/`],
  ])('exits with %i, and says: %s', async ([code, cause, issuer], { expect }) => {
    const [{ command }, cluster] = [await setUp([old]), await mockCluster([next], issuer)];
    expect(await attempt([...command, '--from-cluster', cluster.kubeconfig])).toMatchObject({
      code,
      stderr: expect.stringContaining(cause),
    });
  });
});

describe('--every', () => {
  const rounds = async (cluster, count) => {
    const from = cluster.reads;
    await expect.poll(() => cluster.reads).toBeGreaterThan(from + count);
  };

  test('keeps a key that comes and goes, and its absence counts across a restart', async () => {
    const { command, member, published } = await setUp([old]);
    const cluster = await mockCluster(() => (cluster.reads % 2 ? [old, next] : [old]));
    const every = [
      ...command,
      '--from-cluster',
      cluster.kubeconfig,
      '--every',
      '50ms',
      '-o',
      'json',
    ];
    const watch = await member.watch(plain);
    const first = start(every);
    await rounds(cluster, 5);
    cluster.keys = [next];
    await rounds(cluster, 2);
    expect((await first.kill('SIGTERM')).code).toBe(0);
    const counts = watch.events.flatMap(({ object }) => object.spec?.oidc.keys.length ?? []);
    expect(counts.join('')).toMatch(/^12{6,}$/);
    const { withdrawing } = JSON.parse(first.stdout.trim().split('\n').at(-1));
    expect(withdrawing).toEqual([{ kid: old.kid, at: expect.any(String) }]);

    const second = start(every);
    await rounds(cluster, 2);
    await second.kill();
    expect(JSON.parse(second.stdout)).toMatchObject({ withdrawing, withdrawn: [] });
    expect(await published()).toEqual(kids(old, next));

    const third = start([...every, '--withdraw-after', '100ms']);
    await expect.poll(() => third.stdout).toContain('\n');
    await third.kill();
    expect(JSON.parse(third.stdout)).toMatchObject({ withdrawing: [], withdrawn: [old.kid] });
    expect(await published()).toEqual([next.kid]);
  });

  test('--give-up-after ends a publisher that is refused for good', async () => {
    const { command } = await setUp([], plain, { notAfter: Date.now() - HOUR / 2 });
    const flags = ['--every', '50ms', '--give-up-after', '200ms'];
    expect(await attempt([...command, file(old), ...flags])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /will try again.*error: every round has failed since .*expired/s,
      ),
    });
  });

  test('stays with its cluster when the current context changes', async () => {
    const { command, published } = await setUp();
    const [mine, other] = [await mockCluster([old]), await mockCluster([next])];
    const path = jsonFile(
      kubeconfigOf({ mine: { server: mine.url }, other: { server: other.url } }),
    );
    const publisher = start([...command, '--from-cluster', '--every', '50ms'], {
      env: { KUBECONFIG: path },
    });
    await rounds(mine, 1);
    renameSync(
      jsonFile({ ...JSON.parse(readFileSync(path, 'utf8')), 'current-context': 'other' }),
      path,
    );
    await rounds(mine, 3);
    await publisher.kill();
    expect([other.reads, await published()]).toEqual([0, [old.kid]]);
  });
});
