// The manual's commands, as written.
import { createPrivateKey } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { DiscoveryClient, loadKubeconfig } from '../../packages/client/src/index.js';
import { copyOfProject } from '../install/support.js';
import { newLeaf, newServerCert, serverCa } from '../support/certificates.js';
import { Etcd } from '../support/etcd.js';
import { request } from '../support/http.js';
import {
  blocks,
  keyOf,
  newKey,
  read,
  standInCluster,
  succeeded,
  terminal,
} from '../support/manual.js';
import { unrunBlocks } from '../support/manual-ledger.js';
import { freePort, Process, ROOT, tempDir, tempFile, TOOLS } from '../support/processes.js';
import { Replica } from '../support/replica.js';

const PROGRAMS = join(ROOT, 'dist/bin');

describe('the README', () => {
  let cwd, shell, server;

  beforeAll(async () => {
    cwd = await copyOfProject({ borrowDependencies: true });
    // Another port than the page's, so that a server of the reader's own is left alone.
    const port = await freePort();
    shell = terminal(cwd, {}, { ':8443': `:${port}` });
    const [first] = blocks('README.md#universe-discovery');
    const [makeRun] = first.split('\n');
    // The dependencies are borrowed, so make must not install them again.
    // Nor may it inherit the ARGS of the make that runs these tests.
    const env = { DISCOVERY_LISTEN: `:${port}`, MAKEFLAGS: 'INSTALLED= ARGS=' };
    server = new Process('bash', ['-c', makeRun], { cwd, env, group: true });
    await server.until('its commands', () => server.stdout.includes('/jwks'));
    expect(first).toMatch(/^make run .*\nmake test .*\n$/);
    succeeded.add(first);
  });

  test('the lines that make run prints work when pasted', async () => {
    const lines = server.stdout.match(/^ +(kubectl|curl) .*/gm);
    expect(lines).toHaveLength(4);
    expect(await shell(lines)).toMatch(
      /serverside-applied.*dev +127.0.0.1 +1 .*"issuer":"https:.*"kty":"RSA"/s,
    );
  });

  test('two commands publish a key in that universe, and its token is verified', async () => {
    const [publish, verify] = blocks('README.md#try-it');
    expect(publish.match(/^discoveryctl /gm)).toHaveLength(2);
    const published = await shell(publish);
    expect(published).toMatch(
      /^Source: .*\nPublished 1 key.*\n.*\nWithdrew no key.\n\nIssuer: .*\n$/,
    );
    expect(server.stdout).toContain(`${/Issuer: (.*)/.exec(published)[1]}openid/v1/jwks`);
    const checks = await shell(verify);
    expect(checks).toMatch(/verified.*\n$/);
    expect(checks.match(/^(WARN|FAIL)/gm)).toEqual(['WARN']);
  });

  test('the trial server serves the page on connecting a cluster too', async () => {
    const page = read('docs/connect.md');
    const [setServer, trust] = [/`(SERVER=.*?)`/, /`(export DISCOVERYCTL_.*?)`/].map(
      (at) => at.exec(page)[1],
    );
    const [make] = blocks('docs/connect.md#1-make-a-universe');
    const cluster = await standInCluster();
    await shell(trust, `KUBECONFIG='${cluster.kubeconfig}'`, make.replace(/^SERVER=.*/, setServer));
    await shell(blocks('docs/connect.md#2-publish-the-clusters-keys'));
    cluster.issuer = await shell('printf %s "$ISSUER"');
    expect(await shell(blocks('docs/connect.md#4-verify-a-token'))).toMatch(/verified.*\n$/);
  });

  test('--dev keeps its universe over a restart', async () => {
    const [universe] = /[\da-f]{64}/.exec(server.stdout);
    await server.kill('SIGINT');
    const program = join(cwd, 'dist/bin/discovery-server');
    const again = new Process(program, ['--dev', '--listen=:0'], { cwd });
    await expect.poll(() => again.stdout).toContain(universe);
  });
});

describe('with a service and a cluster', () => {
  let etcd, replica;

  beforeAll(async () => {
    etcd = await Etcd.start();
    replica = await Replica.start([etcd.flag]);
  });

  /** A reader who has done the first two steps of connecting a cluster. */
  async function connected() {
    const [cwd, cluster] = [tempDir(), await standInCluster()];
    const roots = tempFile('roots.crt', serverCa.pem);
    const env = {
      PATH: `${PROGRAMS}:${TOOLS}:${process.env.PATH}`,
      KUBECONFIG: cluster.kubeconfig,
      NODE_EXTRA_CA_CERTS: roots,
      SSL_CERT_FILE: roots,
      CURL_CA_BUNDLE: roots,
    };
    const addresses = { 'https://discovery.example.com': replica.url };
    const shell = terminal(cwd, env, addresses);
    const printed = await shell(
      blocks('docs/connect.md#1-make-a-universe'),
      blocks('docs/connect.md#2-publish-the-clusters-keys'),
    );
    const issuer = await shell('printf %s "$ISSUER"');
    const kids = async (server = replica) => {
      const { body } = await request(server, `${new URL(issuer).pathname}openid/v1/jwks`);
      return body.keys?.map(({ kid }) => kid).sort() ?? [];
    };
    /** Publishes a new key beside the present ones, as the holder of a stolen kubeconfig. */
    const steal = async (kubeconfig) => {
      const { jwk, kid } = newKey();
      const connection = loadKubeconfig([join(cwd, kubeconfig)]);
      const client = new DiscoveryClient({ ...connection, serverCa: serverCa.pem });
      const present = (await client.get())?.spec.oidc.keys ?? [];
      await client.register(
        { oidc: { keys: [...present, jwk] } },
        { fieldManager: 'discoveryctl' },
      );
      client.close();
      await expect.poll(kids).toContain(kid);
    };
    const expectOnly = (...keys) => expect.poll(kids).toEqual(keys.map(({ kid }) => kid).sort());
    return { addresses, cwd, cluster, shell, printed, issuer, kids, steal, expectOnly };
  }

  const policy = (anchor) => blocks(`docs/policy.md#${anchor}`);

  test('a cluster is connected, rotates its key, renews its member and is removed', async () => {
    const { cwd, cluster, shell, printed, issuer, expectOnly } = await connected();
    const step = (anchor, language) => blocks(`docs/connect.md#${anchor}`, language);
    const verify = () => shell(step('4-verify-a-token'));

    const present = JSON.parse(await shell(step('3-change-the-issuer'))).issuer;
    const flags = step('3-change-the-issuer', 'text').join('');
    const filledIn = flags.replaceAll('ISSUER', issuer).replaceAll('PRESENT', present);
    expect(printed.match(/--service-account-\S+/g)).toEqual(filledIn.trim().split('\n'));
    await expect(verify()).rejects.toThrow('its issuer is');
    cluster.issuer = issuer;
    expect(await verify()).toMatch(/verified.*\n$/);
    expect(await shell(blocks('docs/status.md#check-an-issuer'))).toContain('No problem found');

    expect(await shell(blocks('docs/trust.md#1-trust-a-service-account'))).toContain(
      'system:serviceaccount:default:app',
    );
    expect(await shell(blocks('docs/trust.md#2-give-a-pod-its-token'), 'cat pod.yaml')).toContain(
      'audience: sts.amazonaws.com',
    );
    expect(await shell(blocks('docs/trust.md#make-a-verifier-drop-a-key'))).toContain(
      'vault lease revoke',
    );
    expect(await shell(blocks('docs/troubleshooting.md#a-cloud-refuses-a-token'))).toContain(
      'verified',
    );

    const [makeKey, publish] = step('rotate-a-signing-key');
    await shell(makeKey);
    const [old, next] = [
      cluster.keys[0],
      keyOf(createPrivateKey(readFileSync(join(cwd, 'new.key')))),
    ];
    cluster.keys = [old, next];
    await shell(publish);
    await expectOnly(old, next);
    cluster.keys = [next];
    expect(await verify()).toContain('verified');
    await shell(step('renew-a-member')[0], publish);
    await expectOnly(next);
    expect(await shell(blocks('docs/reference.md#publish'))).toContain('Would publish 1 key');
    expect(await shell(blocks('docs/troubleshooting.md#a-member-cannot-log-in'))).toContain(
      'my-cluster',
    );

    expect(await shell(step('remove-a-cluster'))).toMatch(/Deleted:.*allowedKeys/s);
    const jwks = await request(replica, `${new URL(issuer).pathname}openid/v1/jwks`);
    expect([jwks.status, jwks.body]).toEqual([200, { keys: [] }]);
    await expectOnly();
  });

  test('the tasks of the policy page work one after another', async () => {
    const { cwd, cluster, shell, issuer, steal, expectOnly } = await connected();
    cluster.issuer = issuer;
    await shell(
      'discoveryctl issue node-7 --ca-dir my-ca --server "$SERVER" --out node.kubeconfig',
    );
    await steal('node.kubeconfig');
    await shell(
      policy('protect-an-issuer'),
      policy('keep-an-owners-key-offline'),
      policy('let-only-the-control-plane-publish'),
    );
    await expectOnly(...cluster.keys);

    await shell('cp member.kubeconfig leaked.kubeconfig');
    await steal('leaked.kubeconfig');
    await shell(policy('a-members-certificate-leaked'));
    await expectOnly(...cluster.keys);
    for (const name of ['leaked', 'node'])
      await expect(shell(`discoveryctl peers --kubeconfig ${name}.kubeconfig`)).rejects.toThrow(
        'is revoked',
      );

    const save = (name, { publicKey }) =>
      writeFileSync(join(cwd, name), publicKey.export({ type: 'spki', format: 'pem' }));
    const [withdraw, revokeAll, comeBack] = policy('a-signing-key-leaked');
    const [next, last] = [newKey(), newKey()];
    save('leaked.pub', cluster.keys[0]);
    cluster.keys.push(next);
    await shell(withdraw);
    await expectOnly(next);
    cluster.keys = [next];
    await shell(policy('allow-only-your-own-keys'));
    await expectOnly(next);

    expect(await shell(revokeAll)).toMatch(/^The JWKS is now EMPTY/);
    await expectOnly();
    save('new.pub', last);
    cluster.keys = [last];
    await shell(comeBack);
    await expectOnly(last);

    await shell(policy('the-ca-expires'));
    await expectOnly(last);
  });

  test('after a leak, the owner gets the script for a verifier, and the list of keys', async () => {
    const { cluster, shell, issuer, expectOnly } = await connected();
    cluster.issuer = issuer;
    await shell(
      policy('protect-an-issuer'),
      policy('keep-an-owners-key-offline'),
      policy('the-cas-key-leaked-on-kops'),
    );
    await expectOnly(...cluster.keys);
    const [dropKeys, status] = policy('after-any-leak');
    expect(await shell(dropKeys)).toContain('vault ');
    expect(await shell(status)).toContain(cluster.keys[0].kid);
  });

  test('a CA that is still the owner hands over to a new one', async () => {
    const { cluster, shell, expectOnly } = await connected();
    await shell(
      'cp member.kubeconfig old.kubeconfig',
      policy('protect-an-issuer'),
      policy('the-ca-expires'),
    );
    await expectOnly(...cluster.keys);
    await expect(shell('discoveryctl peers --kubeconfig old.kubeconfig')).rejects.toThrow(
      'authorities',
    );
  });

  test('an offline owner replaces a CA whose key has leaked and is lost', async () => {
    const { cluster, shell, steal, expectOnly } = await connected();
    await shell(
      policy('protect-an-issuer'),
      policy('keep-an-owners-key-offline'),
      'discoveryctl issue thief --ca-dir my-ca --server "$SERVER" --out thief.kubeconfig',
    );
    await steal('thief.kubeconfig');
    await shell('rm my-ca/ca.key', policy('the-cas-key-leaked'));
    await expectOnly(...cluster.keys);
  });

  describe('one reader, task after task', () => {
    let reader;
    beforeAll(async () => void (reader = await connected()));

    test('kubectl and the typed client see the address of a member', async () => {
      const { cwd, shell } = reader;
      expect(await shell(blocks('docs/api.md#use-the-api'))).toMatch(/my-cluster +10.0.0.7/);
      const [example] = blocks('docs/api.md#the-typed-client', 'js');
      const source = example.replace('member.kubeconfig', join(cwd, '$&'));
      const env = { NODE_EXTRA_CA_CERTS: tempFile('roots.crt', serverCa.pem) };
      const program = new Process(process.execPath, ['--input-type=module', '-e', source], {
        cwd: ROOT,
        env,
      });
      await expect.poll(() => program.stdout).toContain("ADDED my-cluster [ '10.0.0.7' ]");
      await program.kill();
    });

    test('keys are copied from an old server, and the copy is removed later', async () => {
      const { addresses, cluster, shell, kids } = reader;
      const next = await Replica.start();
      const [copy, prune] = blocks('docs/upgrading.md#from-the-kops-server');
      addresses['https://next.example.com'] = next.url;
      await shell('cp -r my-ca ca', copy);
      expect(await kids(next)).toEqual([cluster.keys[0].kid]);
      // The old name now leads to the new service.
      addresses['https://discovery.example.com'] = next.url;
      expect(await shell(prune)).toMatch(/would be deleted.*migration/s);
    });

    test("the search for strangers' keys shows one in the status and in the log", async () => {
      const { cwd, cluster, shell, steal, kids } = reader;
      await shell(
        'discoveryctl issue thief --ca-dir my-ca --server "$SERVER" --out thief.kubeconfig',
      );
      await steal('thief.kubeconfig');
      const stranger = (await kids()).find((kid) => kid !== cluster.keys[0].kid);
      await expect.poll(() => replica.process.stderr).toContain(stranger);
      writeFileSync(join(cwd, 'replica.log'), replica.process.stderr);
      await expect(shell(blocks('docs/status.md#check-an-issuer'))).rejects.toThrow(
        `foreign-key: The key ${stranger}`,
      );
      const search = blocks('docs/upgrading.md#look-for-keys-that-you-did-not-publish');
      expect(await shell(search)).toContain(stranger);
    });

    test("the operator's commands move a folder into etcd, and remove a universe", async () => {
      const { addresses, shell, issuer, expectOnly } = reader;
      const [folder, target] = [tempDir(), await Etcd.start()];
      const id = new URL(issuer).pathname.slice(1, -1);
      Object.assign(addresses, {
        '/var/lib/discovery': folder,
        'etcd:2379': target.endpoints[0],
        ' ID': ` ${id}`,
      });
      await shell(
        `discovery-server export ${etcd.flag} | discovery-server import - --data-dir ${folder}`,
        blocks('docs/backup.md#export-and-import'),
      );
      expect(JSON.stringify(await target.contents('/discovery/v1/'))).toContain(id);

      const remove = blocks('docs/runbook.md#discoverynearlyfull');
      expect(await shell(`DISCOVERY_ETCD_ENDPOINTS=${etcd.endpoints[0]}`, remove)).toContain(id);
      await expectOnly();
      expect(JSON.stringify(await etcd.contents('/discovery/v1/'))).not.toContain(id);
    });
  });

  test("the runbook's etcdctl commands are accepted", async () => {
    const own = await Etcd.start();
    const shell = terminal(tempDir(), { ETCDCTL_ENDPOINTS: own.endpoints[0] }, { REVISION: '2' });
    await shell('etcdctl put key value', 'etcdctl role add ROLE');
    expect(await shell(blocks('docs/runbook.md#discoveryetcdfull'))).toMatch(
      /compacted.*defragment/s,
    );
    expect(await shell(blocks('docs/runbook.md#discoveryetcddenied'))).toContain('ROLE updated');
  });
});

test.each([
  'production.md#keep-clients-addresses',
  'production.md#put-an-ingress-or-a-cdn-in-front',
  'install.md#install-the-programs-without-containers',
])('the server becomes ready with the flags under %s', async (place) => {
  const [cwd, server, client] = [tempDir(), newServerCert(), newLeaf(serverCa)];
  const file = (name, text) => (writeFileSync(join(cwd, name), text), join(cwd, name));
  const tls = {
    ca: file('etcd-ca.crt', serverCa.pem),
    serverCert: file('tls.crt', server.pem),
    serverKey: file('tls.key', server.keyPem),
    clientCert: file('etcd.crt', client.pem),
    clientKey: file('etcd.key', client.keyPem),
  };
  const [etcd, admin] = [await Etcd.start({ tls }), `127.0.0.1:${await freePort()}`];
  const written = blocks(`docs/${place}`).at(-1);
  const command = written
    .replace('...', `--tls-cert tls.crt --tls-key tls.key --admin-listen ${admin}`)
    .replace(/https:\/\/etcd-0\S+/, etcd.endpoints[0])
    .replace('127.0.0.1:9090', admin)
    .replace(':8080', '127.0.0.1:0');
  const env = { PATH: `${PROGRAMS}:${process.env.PATH}`, DISCOVERY_LISTEN: '127.0.0.1:0' };
  const started = new Process('bash', ['-c', command], { cwd, env, group: true });
  const ready = await started.until(
    'readiness',
    async () => (await fetch(`http://${admin}/readyz`)).ok,
  );
  expect(ready).toBe(true);
  succeeded.add(written);
  await Promise.all([started.kill(), etcd.kill()]);
});

// This reads what the tests above have run, so it fails if they are filtered out.
test("every block that is this file's to run has succeeded", () => {
  expect(unrunBlocks('documentation')).toEqual([]);
});
