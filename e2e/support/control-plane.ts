// Kubernetes' own API server and controllers, on loopback. With no node, pods are made but never run.
import { newServerCert, serverCa } from './certificates.js';
import { Etcd } from './etcd.js';
import { kubectlWith } from './kubectl.js';
import { newKey } from './manual.js';
import { freePort, Process, tempDir, tempFile, tool, waitFor } from './processes.js';
import { request } from './http.js';

const ADMIN = 'admin-token';

export class ControlPlane {
  /** kube-apiserver's flags for issuers and keys. `restart` puts changes into effect. */
  issuerFlags = ['--service-account-issuer=https://kubernetes.default.svc.cluster.local'];
  signingKey = tempFile('sa.key', newKey().privateKey.export({ type: 'pkcs8', format: 'pem' }));
  verifyingKeys = [this.signingKey];
  #flags;
  #server;

  static async start(flags = [], { issuerFlags } = {}) {
    const [self, etcd, { pem, keyPem }] = [new ControlPlane(), await Etcd.start(), newServerCert()];
    self.issuerFlags = issuerFlags ?? self.issuerFlags;
    self.port = await freePort();
    self.#flags = [
      `--etcd-servers=${etcd.endpoints[0]}`,
      '--bind-address=127.0.0.1',
      '--advertise-address=127.0.0.1',
      '--endpoint-reconciler-type=none',
      `--secure-port=${self.port}`,
      `--tls-cert-file=${tempFile('tls.crt', pem)}`,
      `--tls-private-key-file=${tempFile('tls.key', keyPem)}`,
      `--token-auth-file=${tempFile('tokens.csv', `${ADMIN},admin,admin,system:masters`)}`,
      '--authorization-mode=RBAC',
      '--service-cluster-ip-range=10.96.0.0/16',
      ...flags,
    ];
    self.kubeconfig = self.kubeconfigFor(ADMIN);
    self.kubectl = kubectlWith(self.kubeconfig);
    await self.restart();
    return self;
  }

  kubeconfigFor(token) {
    const cluster = {
      server: `https://127.0.0.1:${this.port}`,
      'certificate-authority-data': btoa(serverCa.pem),
    };
    const config = {
      apiVersion: 'v1',
      kind: 'Config',
      clusters: [{ name: 'prod', cluster }],
      users: [{ name: 'prod', user: { token } }],
      contexts: [{ name: 'prod', context: { cluster: 'prod', user: 'prod' } }],
      'current-context': 'prod',
    };
    return tempFile('config', JSON.stringify(config));
  }

  /** The HTTP status that a holder of the token gets. */
  async statusFor(token, path = '/api') {
    return (await request(this, path, { headers: { authorization: `Bearer ${token}` } })).status;
  }

  async restart() {
    await this.#server?.kill();
    this.#server = new Process(tool('kube-apiserver'), [
      ...this.#flags,
      ...this.issuerFlags,
      `--service-account-signing-key-file=${this.signingKey}`,
      ...this.verifyingKeys.map((file) => `--service-account-key-file=${file}`),
    ]);
    const serves = async (path) => (await this.statusFor(ADMIN, path)) === 200;
    await this.#server.until(
      'kube-apiserver to be ready',
      async () => (await serves('/readyz')) && serves('/api/v1/namespaces/default'),
    );
  }

  async startControllers() {
    const flags = [
      `--kubeconfig=${this.kubeconfigFor(ADMIN)}`,
      '--secure-port=0',
      '--leader-elect=false',
      // It would make this folder in /usr/libexec.
      `--flex-volume-plugin-dir=${tempDir()}`,
    ];
    new Process(tool('kube-controller-manager'), flags);
    await waitFor('the default account', () => this.kubectl('get serviceaccount default'));
  }
}
