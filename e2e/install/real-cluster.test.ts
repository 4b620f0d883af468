// What the manual says of Kubernetes itself, tried on its real API server and controllers.
import { createPrivateKey } from 'node:crypto';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { serverCa } from '../support/certificates.js';
import { ControlPlane } from '../support/control-plane.js';
import { request } from '../support/http.js';
import { blocks, keyOf, terminal } from '../support/manual.js';
import { unrunBlocks } from '../support/manual-ledger.js';
import { ROOT, tempDir, tempFile, TOOLS } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { RELEASED } from './support.js';

let cluster, replica, cwd, shell;
const addresses = {};
const get = async (what) => JSON.parse(await shell(`kubectl get ${what} -o json 2> /dev/null`));

beforeAll(async () => {
  [cluster, replica, cwd] = [await ControlPlane.start(), await Replica.start(), tempDir()];
  symlinkSync(join(ROOT, 'helm'), join(cwd, 'helm'));
  addresses['https://discovery.example.com'] = replica.url;
  const env = {
    PATH: [join(ROOT, 'dist/bin'), TOOLS, process.env.PATH].join(':'),
    KUBECONFIG: cluster.kubeconfig,
    NODE_EXTRA_CA_CERTS: tempFile('roots.crt', serverCa.pem),
  };
  shell = terminal(cwd, env, addresses);
});

describe('connecting a cluster', () => {
  const step = (anchor, language) => blocks(`docs/connect.md#${anchor}`, language);
  const verify = () => shell(step('4-verify-a-token'));
  const newToken = async (account = 'default') =>
    (await cluster.kubectl(`create token ${account}`)).trim();
  const kidOf = (file) => keyOf(createPrivateKey(readFileSync(file))).kid;
  let issuer;
  const published = async () => {
    const { body } = await request(replica, `${new URL(issuer).pathname}openid/v1/jwks`);
    return body.keys?.map(({ kid }) => kid).sort() ?? [];
  };

  test('two rounds change the issuer and refuse no token, where replacing it refuses them', async () => {
    await cluster.kubectl('create serviceaccount default');
    await shell(step('1-make-a-universe'), step('2-publish-the-clusters-keys'));
    issuer = await shell('printf %s "$ISSUER"');
    const present = JSON.parse(await shell(step('3-change-the-issuer'))).issuer;
    const [first, second] = step('3-change-the-issuer', 'text').map((text) =>
      text.replaceAll('ISSUER', issuer).replaceAll('PRESENT', present).trim().split('\n'),
    );
    const restartWith = (flags) => Object.assign(cluster, { issuerFlags: flags }).restart();
    const old = await newToken();
    await expect(verify()).rejects.toThrow('its issuer is');

    await restartWith(second);
    const fresh = await newToken();
    expect(await cluster.statusFor(old)).toBe(200);
    expect(await verify()).toMatch(/verified.*\n$/);

    // As another API server is during round 2, and as all are after going back.
    await restartWith(first);
    expect([await cluster.statusFor(old), await cluster.statusFor(fresh)]).toEqual([200, 200]);

    await restartWith([`--service-account-issuer=${issuer}`]);
    expect(await cluster.statusFor(old)).toBe(401);
    cluster.issuerFlags = second;
  });

  test('during a rotation, tokens of both keys are verified', async () => {
    const [makeKey, publish] = step('rotate-a-signing-key');
    const [old, next] = [cluster.signingKey, join(cwd, 'new.key')];
    await shell(makeKey);
    cluster.verifyingKeys = [old, join(cwd, 'new.pub')];
    await cluster.restart();
    await shell(publish);
    await expect.poll(published).toEqual([old, next].map(kidOf).sort());
    writeFileSync(join(cwd, 'old.token'), await newToken());

    cluster.signingKey = next;
    await cluster.restart();
    expect(await verify()).toMatch(/verified.*\n$/);
    expect(await shell('discoveryctl doctor "$ISSUER" --token-file old.token')).toMatch(
      /verified.*\n$/,
    );

    cluster.verifyingKeys.shift();
    await cluster.restart();
    await shell(publish);
    await expect.poll(published).toEqual([kidOf(next)]);
  });
});

describe('the chart', () => {
  const [UPGRADE] = blocks('docs/install.md#install-with-helm')
    .slice(-1)
    .map((text) => text.trim());
  const setValues = (values) => writeFileSync(join(cwd, 'values.yaml'), JSON.stringify(values));
  const enter = (name) =>
    shell(
      `kubectl create namespace ${name}`,
      `kubectl label namespace ${name} pod-security.kubernetes.io/enforce=restricted`,
      `kubectl config set-context --current --namespace ${name}`,
    );
  const apply = (object) => shell(`kubectl apply -f ${tempFile('o.json', JSON.stringify(object))}`);

  beforeAll(() => cluster.startControllers());

  // Helm 3 applies on the client, and Helm 4 on the server.
  test.for([false, true])(
    'upgrades from 0.1.0 in place, with pods that are admitted as restricted (server side: %s)',
    async (serverSide) => {
      await enter(`released-${serverSide}`);
      await shell(`helm install universe-discovery '${RELEASED}' --server-side=${serverSide}`);
      const lasting = async () => [
        (await get('statefulset universe-discovery-etcd')).spec,
        (await get('service universe-discovery')).spec,
        (await get('secrets -l owner!=helm')).items.map(({ data }) => data),
      ];
      const before = await lasting();
      setValues({ backup: { enabled: true }, etcd: { image: { tag: 'v3.5.21' } } });
      await shell(UPGRADE, 'kubectl create job backup --from cronjob/universe-discovery-backup');
      expect(await lasting()).toEqual(before);

      const kinds = async () =>
        (await get('pods')).items.map(({ metadata, spec }) => {
          const { image } = spec.containers[0];
          return `${metadata.ownerReferences[0].kind} ${image.split(':').at(-1)}`;
        });
      const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
      await expect
        .poll(kinds)
        .toEqual(
          expect.arrayContaining([
            `ReplicaSet ${version}`,
            `Job ${version}`,
            expect.stringMatching(/^StatefulSet/),
          ]),
        );

      // The release's name contains this one, so no object would be renamed.
      setValues({ nameOverride: 'discovery' });
      await expect(shell(UPGRADE)).rejects.toThrow('Services looking for discovery');
      expect(await lasting()).toEqual(before);
    },
  );

  test('Helm goes back to chart 0.1.0 unchecked, until the manual has removed its revisions', async () => {
    await enter('going-back');
    const ca = async () => (await get('secret universe-discovery-etcd-ca')).data;
    setValues({});
    await shell(`helm install universe-discovery '${RELEASED}'`);
    const before = await ca();

    // A lost CA comes back by the command in the error.
    const refusal = await shell('kubectl delete secret universe-discovery-etcd-ca', UPGRADE).catch(
      ({ message }) => message,
    );
    await shell(/helm rollback [\w -]+ \d+/.exec(refusal)[0]);
    expect(await shell(UPGRADE)).toContain('--history-max 2');
    expect(await ca()).toEqual(before);

    await shell('helm rollback universe-discovery');
    await expect(shell('kubectl get configmap universe-discovery-guard')).rejects.toThrow(
      'NotFound',
    );

    await shell(UPGRADE, blocks('docs/upgrading.md#roll-back'));
    const history = JSON.parse(await shell('helm history universe-discovery -o json 2> /dev/null'));
    expect(history.map(({ chart }) => chart)).toEqual([
      history[1].chart,
      expect.not.stringContaining('0.1.0'),
    ]);
    await expect(shell('helm rollback universe-discovery 4')).rejects.toThrow('no 4 version');
  });

  test('a claim grows by its value, and --force-conflicts ends the conflict with an edit by hand', async () => {
    await enter('growing');
    const claim = 'pvc universe-discovery-backup';
    const size = async () => (await get(claim)).spec.resources.requests.storage;
    const upgrade = (to, flags = '') => {
      setValues({ backup: { enabled: true, storageClassName: 'elastic', size: to } });
      return shell(`${UPGRADE} ${flags}`);
    };
    const metadata = { name: 'elastic' };
    await apply({
      apiVersion: 'storage.k8s.io/v1',
      kind: 'StorageClass',
      metadata,
      provisioner: 'example.com/none',
      allowVolumeExpansion: true,
    });
    await apply({
      apiVersion: 'v1',
      kind: 'PersistentVolume',
      metadata,
      spec: {
        storageClassName: 'elastic',
        capacity: { storage: '8Gi' },
        accessModes: ['ReadWriteOnce'],
        hostPath: { path: tempDir() },
      },
    });
    await upgrade('8Gi', '--install');
    await expect.poll(async () => (await get(claim)).status.phase).toBe('Bound');
    await upgrade('10Gi');
    expect(await size()).toBe('10Gi');
    await expect(shell('helm rollback universe-discovery 1 --no-hooks')).rejects.toThrow(
      'less than',
    );

    await shell(
      `kubectl patch ${claim} -p '{"spec":{"resources":{"requests":{"storage":"20Gi"}}}}'`,
    );
    await expect(upgrade('10Gi')).rejects.toThrow('conflict occurred while applying');
    await upgrade('30Gi', '--force-conflicts');
    await upgrade('40Gi');
    expect(await size()).toBe('40Gi');
  });

  test('without lookup, the guard stops a render that would replace the CA of etcd', async () => {
    await enter('universe-discovery');
    const sync = () => shell(blocks('docs/production.md#use-argo-cd-or-helm-template'));
    const ca = async () => (await get('secret universe-discovery-etcd-ca')).data;
    setValues({});
    await sync();
    const before = await ca();
    const [template, guardFirst] = blocks('docs/production.md#use-argo-cd-or-helm-template');
    // Under set -e, a failure before && does not end a script.
    await expect(shell(template, `${guardFirst.trim()} || exit`)).rejects.toThrow(
      'field is immutable',
    );
    expect(await ca()).toEqual(before);
  });
});

// This reads what the tests above have run, so it fails if they are filtered out.
test("every block that is this file's to run has succeeded", () => {
  expect(unrunBlocks('real-cluster')).toEqual([]);
});
