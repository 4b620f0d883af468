// The tests in this folder run the manual's procedures, as written, on a cluster with a kubelet. This
// file plays the person who types them. It uses only the cluster that CLUSTER_KUBECONFIG names, and
// deletes only namespaces that it has seen to be absent.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { ext, newServerCert, serverCa } from '../support/certificates.js';
import { blocks, terminal } from '../support/manual.js';
import { output, Process, ROOT, run, tempDir, tool, TOOLS } from '../support/processes.js';
import { signingKey } from '../support/universe.js';

export const RELEASE = 'universe-discovery';
export const SERVICE = `https://${RELEASE}.${RELEASE}.svc`;
const NAMESPACES = [RELEASE, 'discovery-publisher', 'discovery-workload'];
/** The manual's name for the image. The project's own node has the image under that name. */
const REPOSITORY = 'registry.example.com/universe-discovery';

const { CLUSTER_KUBECONFIG, CLUSTER_IMAGE, CLUSTER_NODE } = process.env;
if (!CLUSTER_KUBECONFIG || !(CLUSTER_NODE || CLUSTER_IMAGE))
  throw new Error(
    'run "make test-cluster", with both CLUSTER_KUBECONFIG and CLUSTER_IMAGE or neither',
  );
const [, repository, tag = ''] = /^(.*?)(?::([^:/]+))?$/.exec(CLUSTER_IMAGE || REPOSITORY);

/** Low requests, so that two processors have room for every pod, and a short wait at each stop. */
const small = { resources: { requests: { cpu: '50m', memory: '128Mi' } } };
const USUAL = {
  ...small,
  image: { repository, tag },
  shutdownDelaySeconds: 2,
  etcd: small,
  // Half a year from now, so that only the tests start backups.
  backup: { enabled: true, schedule: `0 0 1 ${((new Date().getMonth() + 6) % 12) + 1} *` },
};

/** The shell blocks of a section, as in `manual('backup#restore-a-backup')`. */
export const manual = (place) => blocks(`docs/${place.replace('#', '.md#')}`);
export const [, INSTALL, UPGRADE] = manual('install#install-with-helm');

class Operator {
  /** The person's folder, with the checkout's charts. */
  cwd = tempDir();
  /** Texts in the manual's commands, and what this person types in their place. */
  replacements = {
    [`image.repository=${REPOSITORY}`]: `image.repository=${repository},image.tag=${tag}`,
  };
  #kubeconfig = this.file('admin.kubeconfig');
  #values = USUAL;
  shell = terminal(
    this.cwd,
    {
      PATH: [join(ROOT, 'dist/bin'), TOOLS, process.env.PATH].join(':'),
      KUBECONFIG: this.#kubeconfig,
      NODE_EXTRA_CA_CERTS: this.file('roots.crt'),
    },
    this.replacements,
  );

  file(name) {
    return join(this.cwd, name);
  }

  /** Works on a copy of the kubeconfig, because the manual changes the current namespace. */
  async begin() {
    const view = ['config', 'view', '--minify', '--flatten', `--kubeconfig=${CLUSTER_KUBECONFIG}`];
    writeFileSync(this.#kubeconfig, await output(tool('kubectl'), view), { mode: 0o600 });
    writeFileSync(this.file('roots.crt'), serverCa.pem);
    symlinkSync(join(ROOT, 'helm'), this.file('helm'));
    const found = await this.kubectl(
      `get namespace --ignore-not-found -o name ${NAMESPACES.join(' ')}`,
    );
    if (found) throw new Error(`the tests would delete what this cluster already has:\n${found}`);
  }

  #argumentsFor(line) {
    return [
      `--kubeconfig=${this.#kubeconfig}`,
      `--cache-dir=${this.file('.cache')}`,
      ...line.split(' '),
    ];
  }

  /** The standard output of a kubectl command that must succeed. */
  kubectl(line, input = undefined) {
    return output(tool('kubectl'), this.#argumentsFor(line), { input });
  }

  async get(what) {
    return JSON.parse(await this.kubectl(`get ${what} -o json`));
  }

  apply(...items) {
    return this.kubectl('apply -f -', JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  }

  /** Edits values.yaml. A map at the top level is merged with the one that is there. */
  setValues(changes) {
    this.#values = { ...this.#values };
    for (const [key, value] of Object.entries(changes))
      this.#values[key] = value.constructor === Object ? { ...this.#values[key], ...value } : value;
    writeFileSync(this.file('values.yaml'), JSON.stringify(this.#values));
  }

  /** Makes the release's namespace, which enforces the restricted Pod Security level. */
  async makeNamespace() {
    const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
    await this.apply({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: RELEASE, labels } });
  }

  /** Installs as the manual says, with a certificate from the tests' stand-in for a public CA. */
  async install(values = {}, script = INSTALL) {
    await this.makeNamespace();
    const names = ['localhost', '127.0.0.1', 'discovery.example.com', new URL(SERVICE).host];
    const { pem, keyPem } = newServerCert({
      extensions: [ext.usage('serverAuth'), ext.names(...names)],
    });
    await this.apply({
      apiVersion: 'v1',
      kind: 'Secret',
      metadata: { name: 'public-tls', namespace: RELEASE },
      type: 'kubernetes.io/tls',
      stringData: { 'tls.crt': pem, 'tls.key': keyPem },
    });
    this.#values = USUAL;
    this.setValues({ tls: { source: 'existingSecret', existingSecret: 'public-tls' } });
    this.setValues(values);
    await this.shell(script);
    expect(await this.jobResult('first-backup')).toMatchObject({ succeeded: true });
  }

  async deleteNamespaces() {
    await this.kubectl(`delete namespace --ignore-not-found --timeout=8m ${NAMESPACES.join(' ')}`);
  }

  /** The names of a component's pods, without those that are stopping. */
  async pods(component) {
    const { items } = await this.get(`pods -l app.kubernetes.io/component=${component}`);
    return items
      .filter(({ metadata }) => !metadata.deletionTimestamp)
      .map(({ metadata }) => metadata.name);
  }

  /** Reads from a pod's port through the API server, which works on any cluster. */
  read(pod, path, port = 'https:8443') {
    const target = port.replace(':', `:${pod}:`);
    return this.kubectl(`get --raw /api/v1/namespaces/${RELEASE}/pods/${target}/proxy${path}`);
  }

  /** The IDs of the keys that a replica serves for a universe, in order. A 404 is no keys. */
  async kids(pod, universe) {
    const text = await this.read(pod, `/${universe}/openid/v1/jwks`).catch((error) => {
      if (!error.message.includes('(NotFound)') || error.message.includes('pods "')) throw error;
      return '{"keys": []}';
    });
    return JSON.parse(text)
      .keys.map(({ kid }) => kid)
      .sort();
  }

  async expectServed(universe, kids) {
    const pods = await this.pods('server');
    expect(pods).not.toEqual([]);
    for (const pod of pods)
      await expect.poll(() => this.kids(pod, universe)).toEqual(kids.toSorted());
  }

  async expectHolding() {
    for (const pod of await this.pods('server'))
      await expect
        .poll(() => this.read(pod, '/metrics', 'http:9090'))
        .toContain('\ndiscovery_holding 1');
  }

  /** Has a new member publish a new key, which shows that writes work. Gives the key's ID. */
  async publish(universe) {
    const [{ jwk, kid }, [pod]] = [signingKey(), await this.pods('server')];
    const member = universe.member(`member-${Buffer.from(kid).toString('hex').slice(0, 16)}`);
    // A forwarding ends with the first connection that is cut, so each try has its own.
    const write = async () => {
      const forward = new Process(tool('kubectl'), this.#argumentsFor(`port-forward ${pod} :8443`));
      try {
        const [, port] = await forward.until('a port', () =>
          /127\.0\.0\.1:(\d+)/.exec(forward.stdout),
        );
        return (await member.apply({ port: Number(port) }, { oidc: { keys: [jwk] } })).status;
      } finally {
        await forward.kill();
      }
    };
    await expect.poll(write).toBeOneOf([200, 201]);
    return kid;
  }

  /** Waits until one of a job's pods has ended. Gives whether it succeeded, and its log. */
  async jobResult(name) {
    let pod;
    const ended = async () => {
      const { items } = await this.get(`pods -l job-name=${name}`);
      // After an install, the first try may come before etcd is ready, and the job tries again.
      const final = name === 'first-backup' ? /Succeeded/ : /Succeeded|Failed/;
      return (pod = items.find(({ status }) => final.test(status.phase)));
    };
    await expect.poll(ended).toBeDefined();
    const log = await this.kubectl(`logs ${pod.metadata.name}`);
    return { succeeded: pod.status.phase === 'Succeeded', log };
  }

  /** Runs the backup job once. */
  async backUp() {
    await this.kubectl(`create job backup-once --from cronjob/${RELEASE}-backup`);
    const result = await this.jobResult('backup-once');
    await this.kubectl('delete job backup-once --cascade=foreground');
    return result;
  }

  /** What the last `helm test` printed in its pod. */
  testLog() {
    return this.kubectl(`logs ${RELEASE}-test`);
  }

  /** Destroys the volumes of the bundled etcd, and with `replicasToo` every replica's cache file. */
  async loseEtcd({ replicasToo = false } = {}) {
    const { replicas } = (await this.get(`deployment ${RELEASE}`)).spec;
    const scale = (count) => this.kubectl(`scale deployment ${RELEASE} --replicas=${count}`);
    if (replicasToo) {
      await scale(0);
      await this.kubectl(
        'wait --for=delete pod -l app.kubernetes.io/component=server --timeout=5m',
      );
    }
    await this.shell(manual('backup#erase-the-bundled-etcd'));
    if (!replicasToo) return;
    await scale(replicas);
    await this.kubectl(`rollout status deployment ${RELEASE}`);
  }

  async describeCluster() {
    const commands = [
      'get pods,pvc,jobs --all-namespaces -o wide',
      'get events --all-namespaces --field-selector=type=Warning',
      'logs -l app.kubernetes.io/instance,app.kubernetes.io/component!=etcd --prefix --tail=8 --ignore-errors',
      'logs -l app.kubernetes.io/component=etcd --prefix --tail=2 --ignore-errors',
      'logs -l app.kubernetes.io/instance --tail=8 --ignore-errors -n discovery-publisher',
    ];
    const results = commands.map((line) => run(tool('kubectl'), this.#argumentsFor(line)));
    const printed = (await Promise.all(results)).map(({ stdout, stderr }) => stdout + stderr);
    return printed.join('\n').replace(/^(.{400}).+/gm, '$1…');
  }
}

/** The operator of one test file, who leaves the cluster as it was. */
export function useOperator() {
  const operator = new Operator();
  let begun = false;
  beforeAll(async () => {
    await operator.begin();
    begun = true;
  });
  afterEach(async ({ task }) => {
    if (task.result.state === 'fail') console.error(await operator.describeCluster());
  });
  afterAll(() => begun && operator.deleteNamespaces());
  return operator;
}
