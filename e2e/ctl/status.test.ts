// An owner hears of a key that is not its own, and is left in peace by a rotation.
import { beforeAll, describe, expect, test } from 'vitest';
import { PUBLISHER, render } from '../install/support.js';
import { HOUR, newCa } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { request } from '../support/http.js';
import { founderOf, offlineOwner } from '../support/policy.js';
import { freePort, Process, run, tempDir, tempFile, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { serve } from '../support/web.js';
import { DEFAULT_ISSUER, mockCluster } from './network.js';
import { attempt, authority, ctl, serverCaFile, start } from './support.js';

const holding = (...keys) => ({ oidc: { keys: keys.map(({ jwk }) => jwk) } });

let etcd, replica;
beforeAll(async () => {
  etcd = await Etcd.start();
  replica = await Replica.start([etcd.flag]);
});

/** A cluster that signs as its universe's issuer, and whose one key is published. */
async function connected({ universe = new Universe(), settings = {}, server = replica } = {}) {
  const [member, key] = [universe.member('prod', settings), signingKey()];
  const issuer = `${replica.url}/${universe.id}/`;
  const cluster = await mockCluster([key], issuer);
  await member.apply(replica, holding(key), { manager: 'discoveryctl' });
  const source = ['--from-cluster', cluster.kubeconfig];
  const flags = ['--kubeconfig', member.kubeconfig(server), ...source];

  const status = async (...more) => {
    const { code, stdout, stderr } = await attempt(['status', ...flags, '-o', 'json', ...more]);
    expect(stdout, stderr).not.toBe('');
    const report = JSON.parse(stdout);
    return { ...report, code, kinds: report.problems.map(({ kind }) => kind) };
  };
  const publisher = async (...more) => {
    const port = await freePort();
    const listen = `--metrics-listen=127.0.0.1:${port}`;
    const process = start(['publish', ...flags, '--every=200ms', listen, ...more]);
    const metrics = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    /** Resolves after a whole round that began after the call. */
    const round = async () => {
      const from = cluster.reads;
      await process.until('a round', () => cluster.reads > from + 1);
    };
    const logged = (text) => process.until(text, () => process.stderr.includes(text));
    await round();
    return Object.assign(process, { port, metrics, round, logged });
  };
  return { universe, member, key, issuer, cluster, source, flags, status, publisher };
}

/** Publishes a new key and takes it out again, while the publisher is stopped between two steps. */
async function comeAndGo(thief, publisher?) {
  const [key, where] = [signingKey(), { namespace: 'elsewhere' }];
  publisher?.signal('SIGSTOP');
  expect((await thief.apply(replica, holding(key), where)).status).toBe(201);
  await thief.delete(replica, where);
  publisher?.signal('SIGCONT');
  return key;
}

describe('status', () => {
  test('shows a healthy issuer to a member and to an owner, who also sees the peers', async () => {
    const { universe, member, key, issuer, flags, source, status } = await connected();
    expect(await status()).toMatchObject({
      code: 0,
      issuer,
      keys: [{ kids: [key.kid], state: 'Published', sentBy: [{ keyHash: member.chain[0].id }] }],
      problems: [],
      cluster: { round: 2 },
    });
    expect(await ctl(['status', ...flags])).toMatch(
      new RegExp(`${key.kid} +EC P-256 +Published .* prod +in a source.*No problem found`, 's'),
    );

    const owner = offlineOwner(universe, { notAfter: Date.now() - HOUR });
    await founderOf(universe).set(replica, { owners: [universe.id, owner.id] });
    const ownerKey = tempFile('owner.pem', owner.chain[0].keyPem + owner.chain[0].pem);
    const asOwner = ['--owner-key', ownerKey, '--server', issuer, '--server-ca', serverCaFile()];
    expect(await ctl(['status', ...asOwner, ...source])).toContain('No problem found');
    expect(await ctl(['peers', ...authority(replica, universe).flags])).toMatch(/default +prod /);
  });

  test('reports a key that came and went, with its sender, until it is acknowledged', async () => {
    const { universe, status } = await connected();
    const thief = universe.member('\u001b[2Jthief');
    const key = await comeAndGo(thief);
    const { code, problems } = await status();
    expect([code, problems]).toEqual([1, [{ kind: 'foreign-key', message: expect.any(String) }]]);
    for (const part of [key.kid, '\\u001b[2Jthief', thief.chain[0].id, '--drop-keys'])
      expect(problems[0].message).toContain(part);
    expect((await status(`--acknowledge=${key.kid}`)).code).toBe(0);
    await thief.apply(replica, holding(key));
    expect((await status(`--acknowledge=${key.kid}`)).kinds).toEqual(['foreign-key']);
  });

  test('reports a history that a member has flushed with keys that look expected', async () => {
    const { universe, status } = await connected();
    await comeAndGo(universe.member('thief'));
    const green = universe.member('green');
    for (const length of [50, 50, 1, 0])
      await green.apply(replica, holding(...Array.from({ length }, () => signingKey())));
    const { problems, dropped } = await status('--expect-publisher=green');
    expect(problems).toEqual([
      { kind: 'foreign-key', message: expect.stringContaining('has dropped 2 keys') },
    ]);
    const acknowledge = `--acknowledge=${dropped.lastRemovedAt}`;
    expect((await status('--expect-publisher=green', acknowledge)).code).toBe(0);
  });

  test("reports another key under the cluster's kid, and a key that the issuer lacks", async () => {
    const { member, key, status } = await connected();
    const other = signingKey();
    const spec = { oidc: { keys: [{ ...other.jwk, kid: key.kid }] } };
    await member.apply(replica, spec, { manager: 'discoveryctl' });
    expect((await status()).problems).toEqual([
      { kind: 'foreign-key', message: expect.stringMatching(`${other.kid}.*kid "${key.kid}"`) },
      { kind: 'missing-key', message: expect.stringContaining('Another key is served') },
    ]);
  });

  test("reports a cluster that signs as another issuer, and certificates' ends", async () => {
    const old = { notBefore: Date.now() - 1000 * HOUR };
    const universe = new Universe(newCa(old));
    const { cluster, issuer, flags } = await connected({ universe, settings: old });
    cluster.issuer = DEFAULT_ISSUER;
    const { code, stdout } = await attempt(['status', ...flags]);
    expect([code, stdout.match(/^ {2}[\w-]+(?=: )/gm).join('')]).toEqual([
      1,
      '  wrong-issuer  expiring  expiring',
    ]);
    expect(stdout).toContain(`Then round 2:\n  --service-account-issuer=${issuer}\n`);
  });

  test.for([
    [['--acknowledge=yesterday'], 'It must be a key'],
    [['--acknowledge=2999-01-01T00:00:00Z'], 'in the future'],
    [['--server=https://localhost'], "give an owner's key"],
    [['--kubeconfig=a', '--ca-dir=b'], 'cannot be used with'],
  ])('refuses %j', async ([flags, cause]) => {
    const stderr = expect.stringContaining(cause);
    expect(await attempt(['status', ...flags])).toMatchObject({ code: 2, stderr });
  });
});

describe('publish --every', () => {
  test("reports a key between two rounds, even under its own name, and the chart's alert fires", async () => {
    const { member, publisher } = await connected();
    const pod = await publisher();
    const [, rule] = await render({ prometheusRule: { enabled: true } }, { chart: PUBLISHER }).then(
      (objects) => objects.find(({ kind }) => kind === 'PrometheusRule').spec.groups[0].rules,
    );
    // chart-alerts.test.ts tests how long an alert waits.
    const rules = { groups: [{ name: 'g', rules: [{ ...rule, for: '0s' }] }] };
    const target = { targets: [`127.0.0.1:${pod.port}`], labels: { namespace: 'ns' } };
    const config = {
      global: { scrape_interval: '500ms', evaluation_interval: '500ms' },
      rule_files: [tempFile('rules.yaml', JSON.stringify(rules))],
      scrape_configs: [{ job_name: 'ns/demo', static_configs: [target] }],
    };
    const address = `127.0.0.1:${await freePort()}`;
    const prometheus = new Process(tool('prometheus'), [
      `--config.file=${tempFile('prometheus.yml', JSON.stringify(config))}`,
      `--storage.tsdb.path=${tempDir()}`,
      `--web.listen-address=${address}`,
    ]);
    const query = async (text) => {
      const answer = await fetch(
        `http://${address}/api/v1/query?query=${encodeURIComponent(text)}`,
      );
      return (await answer.json()).data.result;
    };
    const healthy = 'discovery_publisher_problems == 0';
    await prometheus.until('a scrape', async () => (await query(healthy)).length === 4);
    expect(
      await query('time() - discovery_publisher_last_success_timestamp_seconds < 600'),
    ).toHaveLength(1);
    expect(await query('ALERTS')).toEqual([]);
    const linted = await run(tool('promtool'), ['check', 'metrics'], {
      input: await pod.metrics(),
    });
    expect(linted).toMatchObject({ code: 0, stderr: '' });

    const key = await comeAndGo(member, pod);
    await pod.logged(`problem: foreign-key: The key ${key.kid}`);
    const firing = 'ALERTS{alertname="DiscoveryForeignKey",alertstate="firing"}';
    await prometheus.until('the alert', async () => (await query(firing)).length === 1);
    expect(pod.stderr.match(/^problem: .*/gm)).toEqual([
      expect.stringContaining('"prod" (key hash'),
    ]);
    await Promise.all([pod.kill(), prometheus.kill()]);
  });

  test('reports a key that was written straight into etcd, also once it has gone', async () => {
    const { universe, key, status, publisher } = await connected();
    const [pod, forged] = [await publisher(), signingKey()];
    const [stored] = await etcd.contents(`/discovery/v1/${universe.id}/`);
    const record = JSON.parse(stored.value);
    record.object.metadata.name = 'forged';
    record.keys = [{ since: 1 }];
    const put = (jwk) => {
      record.object.spec.oidc.keys = [jwk];
      return etcd.ctl(['put', stored.key.replace(/prod$/, 'forged'), JSON.stringify(record)]);
    };
    await put({ ...forged.jwk, kid: forged.kid });
    await pod.logged(`problem: foreign-key: The key ${forged.kid}`);
    await pod.kill();
    await put({ ...key.jwk, kid: key.kid });
    await expect.poll(() => universe.kids(replica)).toEqual([key.kid]);
    expect((await status()).problems).toEqual([
      { kind: 'foreign-key', message: expect.stringMatching(`${forged.kid}.*"forged" sent it`) },
    ]);
  });

  test('reports a key that a proxy adds, and has a way out if it cannot reach the issuer', async () => {
    const { universe, cluster, status, publisher } = await connected();
    const [added, state] = [signingKey(), { more: [], isDown: false }];
    const proxy = await serve(({ url }, response) => {
      if (state.isDown) return void response.writeHead(502).end();
      if (!url.endsWith('/jwks')) return { issuer: proxy.url, jwks_uri: `${proxy.url}/jwks` };
      void request(replica, `/${universe.id}/openid/v1/jwks`).then(({ body }) =>
        response.end(JSON.stringify({ keys: [...body.keys, ...state.more] })),
      );
    });
    cluster.issuer = proxy.url;
    const pod = await publisher('--issuer', proxy.url);
    expect(pod.stderr).not.toContain('problem');

    state.more = [{ ...added.jwk, kid: 'added' }];
    await pod.logged(`problem: foreign-key: The key ${added.kid}`);
    expect(pod.stderr).toContain('The service does not say who sent it');
    Object.assign(state, { more: [], isDown: true });
    await pod.logged('problem: missing-key: ');
    expect((await status('--issuer', proxy.url)).kinds).toEqual(['missing-key']);
    expect((await status('--issuer', proxy.url, '--check-at-server')).code).toBe(0);
    state.isDown = false;
    await pod.logged('resolved: missing-key');
    await pod.round();
    expect(await pod.metrics()).toMatch(/"foreign-key"} 1\n.*"missing-key"} 0\n/);
    await pod.kill();
  });

  test('raises no alarm for a rotation across restarts, or for a blue and green pair', async () => {
    const { universe, key, cluster, status, publisher } = await connected();
    const [next, green, expected] = [
      signingKey(),
      universe.member('green'),
      '--expect-publisher=green',
    ];
    const first = await publisher(expected);
    await green.apply(replica, holding(signingKey()));
    for (const keys of [[key, next], [next]]) {
      cluster.keys = keys;
      await first.round();
    }
    await first.kill();
    await green.apply(replica, holding(signingKey()));

    // The old key is still served, and waits to be withdrawn.
    const second = await publisher(expected);
    await second.kill();
    expect(await universe.kids(replica)).toContain(key.kid);
    expect((await status(expected)).problems).toEqual([]);
    const third = await publisher(expected, '--withdraw-after=0');
    await third.kill();
    expect(await universe.kids(replica)).not.toContain(key.kid);
    expect((await status(expected)).problems).toEqual([]);
    expect([first, second, third].map(({ stderr }) => stderr).join('')).not.toContain('problem');
    expect((await status()).kinds).toEqual(['foreign-key', 'foreign-key']);
  });

  test('logs when the cluster goes back to its default issuer, and when all is well again', async () => {
    const own = await Replica.start([etcd.flag]);
    const { universe, cluster, publisher } = await connected({ server: own });
    const issuer = (cluster.issuer = `${own.url}/${universe.id}/`);
    const pod = await publisher();
    cluster.issuer = DEFAULT_ISSUER;
    await pod.logged(`problem: wrong-issuer: The cluster signs as "${DEFAULT_ISSUER}"`);
    cluster.issuer = issuer;
    await pod.logged('resolved: wrong-issuer');
    expect(pod.stderr).not.toContain('recovered');

    await own.process.kill();
    await pod.logged('will try again');
    await own.up();
    await pod.logged('recovered: publishing works again');
    await pod.round();
    expect(await pod.metrics()).not.toMatch(/"} [1-9]/);
    await Promise.all([pod.kill(), own.process.kill()]);
  });
});
