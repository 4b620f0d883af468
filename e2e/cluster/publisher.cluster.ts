// The publisher pod's bad days, beside the smallest installation.
import { expect, test } from 'vitest';
import { unrunBlocks } from '../support/manual-ledger.js';
import { manual, SERVICE, UPGRADE, useOperator } from './operator.js';

const operator = useOperator();
const { shell } = operator;
const ISSUE = `discoveryctl issue my-cluster --ca-dir my-ca --server ${SERVICE} --server-ca roots.crt --out member.kubeconfig`;
const publisherPod = async () => (await operator.get('pods -n discovery-publisher')).items[0];

test('the publisher pod takes a renewed Secret without a restart', async () => {
  await operator.install({ dataDir: { enabled: true } });
  operator.replacements['helm install publisher'] = '$& --set every=2s,giveUpAfter=30s';
  await shell('discoveryctl init my-ca', ISSUE, manual('connect#5-keep-the-keys-published'));
  const writes = () => operator.kubectl('logs deployment/universe-discovery');
  await expect.poll(writes).toContain('"object":"default/my-cluster"');

  // The endpoint's namespace shows which of the two files the pod is using.
  await shell(`${ISSUE} --namespace renewed`, manual('connect#renew-a-member')[1]);
  await expect.poll(writes).toContain('"object":"renewed/my-cluster"');
  expect((await publisherPod()).status.containerStatuses[0].restartCount).toBe(0);
});

test('it exits when it keeps being refused, and its previous log has the cause', async () => {
  operator.setValues({ allowUniverses: ['0'.repeat(64)] });
  await shell(UPGRADE);
  const lastExit = async () => (await publisherPod()).status.containerStatuses[0].lastState;
  await expect.poll(lastExit).toMatchObject({ terminated: { exitCode: 1 } });
  await expect
    .poll(() => shell(manual('runbook#discoverypublisherfailing')))
    .toMatch(/error: .*universe/);
});

// This reads what the tests above have run, so it fails if they are filtered out.
test("every block that is this file's to run has succeeded", () => {
  expect(unrunBlocks('cluster/publisher')).toEqual([]);
});
