import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { agentFor } from '../support/http.js';
import { kubectlWith } from '../support/kubectl.js';
import { ROOT, tempFile } from '../support/processes.js';
import { signingKey, Universe } from '../support/universe.js';
import { Namespace } from './pods.js';
import { find, NAME, render } from './support.js';

const MANUAL = readdirSync(join(ROOT, 'docs'))
  .map((page) => readFileSync(join(ROOT, 'docs', page), 'utf8'))
  .join('\n');
/** The part of a kubectl exec line in the manual that runs in the pod. */
function documented(pattern) {
  const lines = [...MANUAL.matchAll(/^ *kubectl exec .*? -- (.*?)(?: [<>] \S+)?$/gm)];
  const [, command] =
    lines.find(([line]) => pattern.test(line)) ?? expect.fail(`no ${pattern} in the manual`);
  return ['sh', '-c', command];
}

async function install(values) {
  const objects = await render({ backup: { enabled: true, keep: 2 }, ...values });
  const namespace = new Namespace(objects);
  const set = find(objects, 'StatefulSet', '-etcd');
  const members = set ? await namespace.podsOf(set) : [];
  const replicas = await namespace.podsOf(find(objects, 'Deployment'));
  await namespace.start([...members, ...replicas]);
  const secret = (suffix, key) => atob(find(objects, 'Secret', suffix).data[key]);
  const ca = secret('-tls', 'ca.crt');
  return {
    namespace,
    members,
    replicas,
    secret,
    ca,
    backUp: () => namespace.complete(find(objects, 'CronJob', '-backup')),
    tools: (pattern, input) =>
      namespace.complete(find(objects, 'CronJob', '-tools'), documented(pattern), input),
    helmTest: () => namespace.complete(find(objects, 'Pod', '-test')),
    jwks: async ({ ports } = replicas[0]) =>
      (await member.universe.jwks({ port: ports.https }, { agent: agentFor([], { ca }) })).text,
  };
}

const [member, key] = [new Universe().member(), signingKey()];
const ok = { code: 0 };
let jwks, backups, exported;

test('the default chart runs, backs up, holds when etcd is lost, and is restored', async () => {
  const { namespace, members, replicas, secret, ca, ...release } = await install({});
  for (const { name } of members) {
    const host = `${name}.${NAME}-etcd.ns.svc`;
    expect(new X509Certificate(secret('-etcd-member', 'tls.crt')).checkHost(host)).toBe(host);
  }
  await kubectlWith(member.kubeconfig({ port: replicas[0].ports.https }))(
    ['apply', '--server-side', '-f', '-', `--certificate-authority=${tempFile('ca.crt', ca)}`],
    { input: JSON.stringify(member.manifest({ oidc: { keys: [key.jwk] } })) },
  );
  for (const replica of replicas) await expect.poll(() => release.jwks(replica)).toContain(key.kid);
  jwks = await release.jwks();
  expect(await release.helmTest()).toMatchObject({
    ...ok,
    stdout: expect.stringContaining('Endpoints in it: 1'),
  });

  const runs = [await release.backUp(), await release.backUp(), await release.backUp()];
  expect(runs).toMatchObject([ok, ok, ok]);
  backups = namespace.claims[`${NAME}-backup`];
  const kept = readdirSync(backups);
  expect(kept).toHaveLength(2);
  expect(kept).not.toContain(runs[0].stdout.trim().slice(2));
  exported = await namespace.launch(replicas[0], documented(/deploy.* export >/)).exited;

  for (const pod of members) await pod.process.kill();
  for (const pod of members) pod.folders = undefined;
  await namespace.start(members);
  await expect.poll(async () => (await release.helmTest()).stderr).toContain('holds: its store');
  expect((await release.backUp()).code).toBe(1);
  expect(readdirSync(backups)).toEqual(kept);

  expect(await release.tools(/job\/tools.* import .*tail/)).toMatchObject(ok);
  await expect.poll(release.helmTest).toMatchObject(ok);
  expect(await release.jwks()).toBe(jwks);
  await replicas[0].process.kill();
  expect((await release.helmTest()).code).toBe(1);
  await Promise.all([...members, ...replicas].map(({ process }) => process.kill()));
});

test('an export restores into a new cluster, where an empty store displaces no backup', async () => {
  const publicUrl = 'https://discovery.example.com/oidc';
  const { namespace, replicas, ...release } = await install({
    replicaCount: 1,
    etcd: { replicaCount: 1 },
    publicUrl,
    publicIngress: { enabled: true },
  });
  expect(await release.backUp()).toMatchObject({
    ...ok,
    stdout: expect.stringContaining('nothing to back up'),
  });
  namespace.claims[`${NAME}-backup`] = backups;
  expect(await release.backUp()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('earlier backups'),
  });

  const command = documented(/deploy.* import - </);
  expect(await namespace.launch(replicas[0], command, exported.stdout).exited).toMatchObject(ok);
  const port = namespace.addresses.get(`${NAME}-public.ns.svc:80`);
  const url = `http://127.0.0.1:${port}/oidc/${member.universe.id}/openid/v1/jwks`;
  await expect.poll(async () => (await fetch(url)).text()).toBe(jwks);
});

test('one pod with no etcd takes an import, and is backed up while it runs', async () => {
  const { namespace, replicas, ...release } = await install({ dataDir: { enabled: true } });
  expect(replicas).toHaveLength(1);
  await replicas[0].process.kill('SIGTERM');
  expect(await release.tools(/job\/tools.* import - </, exported.stdout)).toMatchObject(ok);
  await namespace.start(replicas);
  expect(await release.jwks()).toBe(jwks);
  expect(await release.helmTest()).toMatchObject(ok);
  expect(await release.backUp()).toMatchObject({
    ...ok,
    stdout: expect.stringContaining('.jsonl'),
  });
});
