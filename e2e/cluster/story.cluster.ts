// The whole story: a pod logs in to Vault with its projected token, and goes on doing so through an
// upgrade, a key rotation and two losses. It restarts kube-apiserver, so it needs the project's own node.
import { once } from 'node:events';
import { appendFileSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadAll } from 'js-yaml';
import { afterAll, expect, test } from 'vitest';
import { blocks } from '../support/manual.js';
import { onCleanUp, tool, waitFor } from '../support/processes.js';
import { releasedChart } from '../support/released.js';
import { Universe } from '../support/universe.js';
import { Vault } from '../support/vault.js';
import { INSTALL, manual, RELEASE, useOperator } from './operator.js';

const operator = useOperator();
const { shell } = operator;
const onNode = (name) => join(process.env.CLUSTER_NODE, name);
/** Both are in the node's own network. Its DNS gives the second for discovery.example.com. */
const [NODE_ADDRESS, BALANCER_ADDRESS] = ['10.200.0.1', '10.201.0.1'];
const IMAGE = 'registry.example.com/universe-discovery';
const WORKLOAD = 'discovery-workload';

const FIRST_FLAGS = readFileSync(onNode('kube-apiserver.flags'), 'utf8').trim().split('\n');

async function restartApiServer(flags) {
  const pid = () => Number(readFileSync(onNode('kube-apiserver.pid'), 'utf8'));
  const old = pid();
  writeFileSync(onNode('kube-apiserver.flags'), `${flags.join('\n')}\n`);
  process.kill(old, 'SIGKILL');
  const isReady = () => pid() !== old && operator.kubectl('get --raw /readyz');
  await waitFor('kube-apiserver', isReady, 5 * 60_000);
}
afterAll(() => restartApiServer(FIRST_FLAGS));

const keyFlags = (signing, ...others) => [
  `--service-account-signing-key-file=${signing}`,
  ...[signing, ...others].map((file) => `--service-account-key-file=${file}`),
];

/** Vault listens on loopback. This gives an address at which pods reach it. */
async function relayTo(vault) {
  const { port } = new URL(vault.url);
  const relay = createServer((pod) => pipeline(pod, connect(port, '127.0.0.1'), pod, () => {}));
  await once(relay.listen(0, NODE_ADDRESS), 'listening');
  onCleanUp(() => relay.close());
  return `http://${NODE_ADDRESS}:${relay.address().port}`;
}

/** Starts the pod that `discoveryctl trust` prints. It gets Vault's program from the node. */
async function startWorkload(name, vaultAddress) {
  const printed = await shell(
    `discoveryctl trust vault "$ISSUER" --service-account ${WORKLOAD}/app -o pod 2> /dev/null`,
  );
  const [account, pod] = loadAll(printed.replace('${VAULT_ADDR}', vaultAddress));
  const [container] = pod.spec.containers;
  pod.metadata.name = name;
  pod.spec.terminationGracePeriodSeconds = 0;
  pod.spec.volumes.push({ name: 'vault', hostPath: { path: realpathSync(tool('vault')) } });
  container.volumeMounts.push({ name: 'vault', mountPath: '/usr/local/bin/vault', readOnly: true });
  container.image = (
    await operator.get(`deployment ${RELEASE}`)
  ).spec.template.spec.containers[0].image;
  await operator.apply(account, pod);
  await operator.kubectl(`wait -n ${WORKLOAD} --for=condition=Ready pod/${name} --timeout=5m`);
}

const tokenOf = (pod) => operator.kubectl(`exec -n ${WORKLOAD} ${pod} -- sh -c cat<$TOKEN`);
const kidOf = (token) => JSON.parse(Buffer.from(token.split('.')[0], 'base64url')).kid;

test(
  'a pod logs in to Vault through an upgrade, a key rotation, and the loss of etcd and of every replica',
  async () => {
    const step = (name) => console.log(`${new Date().toISOString()} ${name}`);

    step('Version 0.2.0 is installed, behind a load balancer');
    await operator.install(
      {
        image: { repository: 'registry.example.com/released/universe-discovery' },
        publicUrl: 'https://discovery.example.com',
        replicaCount: 2,
        shutdownDelaySeconds: 10,
      },
      INSTALL.replace('helm/universe-discovery', `'${await releasedChart('0.2.0')}'`).replace(
        /^helm test .*/m,
        '',
      ),
    );
    // As a cloud would. kube-proxy then serves that address.
    const status = { loadBalancer: { ingress: [{ ip: BALANCER_ADDRESS }] } };
    await operator.kubectl(
      `patch service ${RELEASE} --subresource=status --type=merge -p ${JSON.stringify({ status })}`,
    );
    appendFileSync('/etc/hosts', `${BALANCER_ADDRESS} discovery.example.com\n`);

    step("The publisher pod publishes this cluster's keys");
    Object.assign(operator.replacements, {
      '--out member.kubeconfig': '$& --server-ca roots.crt',
      'helm install publisher': '$& --set every=5s,giveUpAfter=1h',
    });
    const [issue] = manual('connect#2-publish-the-clusters-keys')[0].split('\n');
    await shell(
      manual('connect#1-make-a-universe'),
      issue,
      manual('connect#5-keep-the-keys-published'),
    );
    const issuer = await shell('printf %s "$ISSUER"');
    const universe = new URL(issuer).pathname.replaceAll('/', '');
    const oldKid = kidOf(await operator.kubectl('create token default'));
    await operator.expectServed(universe, [oldKid]);

    step('Vault trusts the issuer, and refuses the tokens of the present one');
    const vault = await Vault.start();
    const [grant] = await vault.trust(
      await shell(`discoveryctl trust vault "$ISSUER" --service-account ${WORKLOAD}/app`),
    );
    const vaultAddress = await relayTo(vault);
    /** Vault keeps keys for good, and would hide their loss. Writing its configuration drops them. */
    async function dropVaultsKeys() {
      const config = { oidc_discovery_url: issuer, bound_issuer: issuer };
      const answer = await vault.api(`auth/${grant.mount}/config`, config);
      if (!answer.ok) throw new Error(`Vault cannot read the issuer: ${answer.errors}`);
    }
    async function logIn(pod) {
      await dropVaultsKeys();
      const command = 'vault write auth/$MOUNT/login role=$ROLE jwt=@$TOKEN';
      expect(await shell(`kubectl exec -n ${WORKLOAD} ${pod} -- sh -c '${command}'`)).toContain(
        grant.role,
      );
    }
    /** Does the work, while the pod's token is tried on Vault twice a second. */
    async function withNoFailedLogin(pod, work) {
      const [token, results] = [await tokenOf(pod), []];
      let working = true;
      const trying = (async () => {
        for (; working; await sleep(500)) {
          const answer = await dropVaultsKeys().then(
            () => vault.login(grant, token),
            (error) => ({ errors: error.message }),
          );
          results.push(answer.ok || answer.errors);
        }
      })();
      await work().finally(() => (working = false));
      await trying;
      expect(new Set(results)).toEqual(new Set([true]));
      await logIn(pod);
    }
    await operator.kubectl(`create namespace ${WORKLOAD}`);
    await startWorkload('too-early', vaultAddress);
    await expect(logIn('too-early')).rejects.toThrow('issuer');

    step('The API server changes its issuer in two rounds');
    const present = JSON.parse(await shell(manual('connect#3-change-the-issuer'))).issuer;
    const rounds = blocks('docs/connect.md#3-change-the-issuer', 'text').map((text) =>
      text.replaceAll('ISSUER', issuer).replaceAll('PRESENT', present).trim().split('\n'),
    );
    const oldKey = onNode('sa.key');
    for (const flags of rounds) await restartApiServer([...flags, ...keyFlags(oldKey)]);
    expect(await shell(manual('connect#4-verify-a-token'))).toMatch(/verified.*\n$/);
    await startWorkload('app', vaultAddress);
    await logIn('app');

    step('The service is upgraded');
    operator.setValues({ image: { repository: IMAGE } });
    const images = async () =>
      operator.kubectl('get pods -l app.kubernetes.io/component=server -o jsonpath={..image}');
    expect(await images()).toContain('/released/');
    await withNoFailedLogin('app', async () => {
      await shell(
        manual('upgrading#upgrade'),
        `kubectl rollout status statefulset/${RELEASE}-etcd`,
      );
      await expect.poll(images).not.toContain('/released/');
    });

    step('The signing key is rotated');
    const newKey = operator.file('new.key');
    await shell(manual('connect#rotate-a-signing-key')[0]);
    await restartApiServer([...rounds[1], ...keyFlags(oldKey, operator.file('new.pub'))]);
    const kids = JSON.parse(await operator.kubectl('get --raw /openid/v1/jwks')).keys.map(
      ({ kid }) => kid,
    );
    expect(kids).toHaveLength(2);
    await operator.expectServed(universe, kids);
    await restartApiServer([...rounds[1], ...keyFlags(newKey, oldKey)]);
    await startWorkload('later-app', vaultAddress);
    expect([kidOf(await tokenOf('app')), kidOf(await tokenOf('later-app'))].sort()).toEqual(
      kids.toSorted(),
    );
    await logIn('app');
    await logIn('later-app');

    step('etcd loses its volumes, and is recovered from a replica');
    // No publisher writes to this universe, so only a recovery can bring it back.
    const quiet = new Universe();
    const quietKid = await operator.publish(quiet);
    await operator.expectServed(quiet.id, [quietKid]);
    await withNoFailedLogin('later-app', async () => {
      await operator.loseEtcd();
      await operator.expectHolding();
      await shell(manual('backup#recover-from-a-replica'));
    });
    await operator.expectServed(quiet.id, [quietKid]);

    step('etcd and every replica are lost, and the publisher pod writes first');
    expect(await operator.backUp()).toMatchObject({ succeeded: true });
    await operator.loseEtcd({ replicasToo: true });
    await operator.expectServed(universe, kids);
    await operator.expectServed(quiet.id, []);
    await logIn('later-app');
    expect(await operator.backUp()).toMatchObject({ succeeded: false });

    step('A backup is recovered');
    await withNoFailedLogin('later-app', () => shell(manual('backup#restore-a-backup')));
    await operator.expectServed(quiet.id, [quietKid]);
    await operator.expectServed(universe, kids);
    await logIn('app');
  },
  40 * 60_000,
);
