import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { serve } from '../support/web.js';
import { Namespace } from './pods.js';
import { PUBLISHER, render } from './support.js';

test("the publisher's pod publishes, and exits when it keeps being refused", async () => {
  const [replica, member, key] = [await Replica.start(), new Universe().member(), signingKey()];
  const cluster = await serve(({ url }) =>
    url.endsWith('/jwks') ? { keys: [key.jwk] } : { issuer: 'https://kubernetes.default.svc' },
  );
  // In place of the pod's service account.
  const extraEnv = [{ name: 'KUBECONFIG', value: new Universe().member().kubeconfig(cluster, '') }];
  const objects = await render({ every: '1s', giveUpAfter: '2s', extraEnv }, { chart: PUBLISHER });
  const kubeconfig = readFileSync(member.kubeconfig(replica), 'base64');
  const namespace = new Namespace([
    { kind: 'Secret', metadata: { name: 'member' }, data: { kubeconfig } },
  ]);
  const exited = namespace.complete(objects.find(({ kind }) => kind === 'Deployment'));
  await expect.poll(async () => (await member.universe.jwks(replica)).text).toContain(key.kid);

  await replica.process.kill();
  await replica.up(true, [`--allow-universe=${'0'.repeat(64)}`]);
  expect(await exited).toMatchObject({ code: 1 });
});
