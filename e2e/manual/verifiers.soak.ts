// The story of vault.test.ts, with the other verifiers that can run here.
import { test } from 'vitest';
import { serverCa } from '../support/certificates.js';
import { ControlPlane } from '../support/control-plane.js';
import { freePort, output, Process, tempDir, tempFile, tool, TOOLS } from '../support/processes.js';
import { tellStory } from './verifier-story.js';

const TIMEOUT = 900_000;
const serverCaFile = () => tempFile('ca.crt', serverCa.pem);

test('MinIO drops a key when it restarts', { timeout: TIMEOUT }, async () => {
  const [address, folder] = [`127.0.0.1:${await freePort()}`, tempDir()];
  let env, minio, role;
  const restart = async () => {
    await minio?.kill();
    minio = new Process(tool('minio'), ['server', '--address', address, folder], { env });
    const printedRole = () => /arn:minio:iam:::role\/[\w-]+/.exec(minio.stdout + minio.stderr)?.[0];
    role = await minio.until('its role', printedRole);
    const isReady = async () => (await fetch(`http://${address}/minio/health/cluster`)).ok;
    await minio.until('MinIO to be ready', isReady);
  };
  await tellStory({
    audience: 'minio',
    learnsAtOnce: true,
    async trust(issuer) {
      env = {
        HOME: tempDir(),
        SSL_CERT_FILE: serverCaFile(),
        MINIO_UPDATE: 'off',
        MINIO_BROWSER: 'off',
        MINIO_CALLHOME_ENABLE: 'off',
        MINIO_ROOT_USER: 'test-root',
        MINIO_ROOT_PASSWORD: 'test-password',
        MINIO_IDENTITY_OPENID_CONFIG_URL: `${issuer}.well-known/openid-configuration`,
        MINIO_IDENTITY_OPENID_CLIENT_ID: 'minio',
        MINIO_IDENTITY_OPENID_ROLE_POLICY: 'readonly',
      };
      await restart();
    },
    async accepts(token) {
      const body = new URLSearchParams({
        Action: 'AssumeRoleWithWebIdentity',
        Version: '2011-06-15',
        RoleArn: role,
        WebIdentityToken: token,
      });
      const request = { method: 'POST', body, headers: { connection: 'close' } };
      const answer = await fetch(`http://${address}/`, request);
      const text = await answer.text();
      if (answer.status >= 500) throw new Error(text);
      return text.includes('<AccessKeyId>');
    },
    dropKeys: restart,
  });
});

test('kube-apiserver drops a key by what trust prints', { timeout: TIMEOUT }, async () => {
  let cluster;
  await tellStory({
    audience: 'kubernetes',
    learnsAtOnce: false,
    async trust(_issuer, shell) {
      const configuration = await shell(
        `discoveryctl trust kubernetes "$ISSUER" --service-account default/app --server-ca ${serverCaFile()}`,
      );
      const file = tempFile('authentication.yaml', configuration);
      cluster = await ControlPlane.start([`--authentication-config=${file}`]);
    },
    accepts: async (token) => (await cluster.statusFor(token)) === 200,
    async dropKeys(command, shell) {
      const env = {
        KUBECONFIG: cluster.kubeconfig,
        PATH: `${TOOLS}:${process.env.PATH}`,
        HOME: tempDir(),
        MAX_AGE: '1',
      };
      await output('sh', [], { input: await shell(command.replace('vault', 'kubernetes')), env });
    },
  });
});
