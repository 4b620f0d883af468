// Runs the rendered containers as processes: names, ports and mounts become loopback and folders.
import { X509Certificate } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { agentFor } from '../support/http.js';
import { kubectlWith } from '../support/kubectl.js';
import { freePort, Process, SERVER, tempDir, tempFile, tool } from '../support/processes.js';
import { signingKey, Universe } from '../support/universe.js';
import { find, NAME, render } from './support.js';

async function podsOf({ metadata, spec }) {
  const pods = [];
  for (let index = 0; index < spec.replicas; index++) {
    const ports = {};
    for (const { name, containerPort } of spec.template.spec.containers[0].ports)
      ports[name] = ports[containerPort] = await freePort();
    pods.push({ name: `${metadata.name}-${index}`, spec: spec.template.spec, ports });
  }
  return pods;
}

function launch({ name, spec, ports }, objects, addresses) {
  const { command = ['image'], args, env = [], volumeMounts = [] } = spec.containers[0];
  const named = (kind, wanted) =>
    objects.find((object) => object.kind === kind && object.metadata.name === wanted);
  const valueOf = ({ value, valueFrom: { fieldRef, configMapKeyRef: ref } = {} }) =>
    value ??
    (ref
      ? named('ConfigMap', ref.name).data[ref.key]
      : { 'metadata.name': name }[fieldRef.fieldPath]);
  const variables = Object.fromEntries(env.map((each) => [each.name, valueOf(each)]));

  const root = tempDir();
  for (const { name: volume, mountPath } of volumeMounts) {
    mkdirSync(join(root, mountPath), { recursive: true });
    const secret = spec.volumes.find((each) => each.name === volume)?.secret;
    for (const [file, data] of Object.entries(
      secret ? named('Secret', secret.secretName).data : {},
    )) {
      writeFileSync(join(root, mountPath, file), Buffer.from(data, 'base64'));
    }
  }
  const localize = (text) =>
    text
      .replace(/\$\((\w+)\)/g, (_, variable) => variables[variable])
      .replace(
        /[\w.-]+\.svc:\d+/g,
        (address) =>
          `127.0.0.1:${addresses.get(address) ?? expect.fail(`nothing serves ${address}`)}`,
      )
      .replace(/(?:0\.0\.0\.0|(?<=listen=)):(\d+)/, (_, port) => `127.0.0.1:${ports[port]}`)
      .replace(/(?<==)\/.*/, (path) =>
        volumeMounts.some(({ mountPath }) => path.startsWith(`${mountPath}/`)) ? root + path : path,
      );
  const [program, ...before] = {
    image: [process.execPath, SERVER],
    etcd: [tool('etcd')],
    node: [process.execPath],
  }[command[0]];
  const environment = Object.fromEntries(
    Object.entries(variables).map(([key, value]) => [key, localize(value)]),
  );
  return new Process(program, [...before, ...args.map(localize)], { env: environment });
}

test('the default chart runs: three etcd members with mutual TLS, three replicas, and its own test', async () => {
  const objects = await render();
  const set = find(objects, 'StatefulSet', '-etcd');
  const [members, replicas] = [await podsOf(set), await podsOf(find(objects, 'Deployment'))];
  const secret = (suffix, key) =>
    Buffer.from(find(objects, 'Secret', suffix).data[key], 'base64').toString();

  // What the cluster's DNS and Services would resolve.
  const addresses = new Map();
  for (const { name, ports } of members) {
    const host = `${name}.${set.spec.serviceName}.ns.svc`;
    expect(new X509Certificate(secret('-etcd-member', 'tls.crt')).checkHost(host)).toBe(host);
    for (const { port } of find(objects, 'Service', '-etcd').spec.ports)
      addresses.set(`${host}:${port}`, ports[port]);
  }
  for (const suffix of ['', '-metrics']) {
    const {
      selector,
      ports: [{ port, targetPort }],
    } = find(objects, 'Service', suffix).spec;
    expect(find(objects, 'Deployment').spec.template.metadata.labels).toMatchObject(selector);
    addresses.set(`${NAME}${suffix}.ns.svc:${port}`, replicas[0].ports[targetPort]);
  }

  const running = [...members, ...replicas].map((pod) => ({
    pod,
    process: launch(pod, objects, addresses),
  }));
  for (const { pod, process } of running) {
    const { readinessProbe, livenessProbe } = pod.spec.containers[0];
    for (const {
      httpGet: { port, path },
    } of [readinessProbe, livenessProbe]) {
      await process.until(
        `${path} of ${pod.name}`,
        async () => (await fetch(`http://127.0.0.1:${pod.ports[port]}${path}`)).ok,
      );
    }
  }

  const [member, key, ca] = [new Universe().member(), signingKey(), secret('-tls', 'ca.crt')];
  const kubectl = kubectlWith(member.kubeconfig({ port: replicas[0].ports.https }));
  const input = JSON.stringify(member.manifest({ oidc: { keys: [key.jwk] } }));
  await kubectl(
    ['apply', '--server-side', '-f', '-', `--certificate-authority=${tempFile('ca.crt', ca)}`],
    { input },
  );
  const agent = agentFor([], { ca });
  for (const { ports } of replicas) {
    await expect
      .poll(
        async () =>
          (await member.universe.jwks({ port: ports.https }, { agent })).body.keys?.[0].kid,
      )
      .toBe(key.kid);
  }

  const helmTest = () =>
    launch(
      { name: 'test', spec: find(objects, 'Pod', '-test').spec, ports: {} },
      objects,
      addresses,
    ).exited;
  expect(await helmTest()).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('follows etcd'),
  });
  await running[members.length].process.kill();
  expect((await helmTest()).code).toBe(1);
});
