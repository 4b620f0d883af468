// The part that .ci/run runs: the default chart installs, passes its test, and gets this cluster's keys.
import { expect, test } from 'vitest';
import { unrunBlocks } from '../support/manual-ledger.js';
import { INSTALL, manual, SERVICE, useOperator } from './operator.js';

const operator = useOperator();
const { shell } = operator;

test('the chart installs with restricted pods, and passes its test', async () => {
  await operator.makeNamespace();
  operator.setValues({});
  await shell(INSTALL);
  expect(await operator.testLog()).toContain('Endpoints in it: 0');
  expect(await operator.pods('server')).toHaveLength(3);
  expect(await operator.pods('etcd')).toHaveLength(3);
  expect(await operator.jobResult('first-backup')).toMatchObject({ succeeded: true });
  expect(await shell('helm test universe-discovery --logs')).toContain('Every replica follows');
});

test("the publisher pod publishes this cluster's keys, and every replica serves them", async () => {
  await shell(
    `kubectl get secret universe-discovery-tls -o 'go-template={{index .data "ca.crt" | base64decode}}' > server-ca.crt`,
    'discoveryctl init my-ca',
    `discoveryctl issue my-cluster --ca-dir my-ca --server ${SERVICE} --server-ca server-ca.crt --out member.kubeconfig`,
    manual('connect#5-keep-the-keys-published'),
  );
  const universe = (await shell('discoveryctl id my-ca/ca.crt')).trim();
  const { keys } = JSON.parse(await operator.kubectl('get --raw /openid/v1/jwks'));
  expect(keys).not.toEqual([]);
  await operator.expectServed(
    universe,
    keys.map(({ kid }) => kid),
  );
  expect(await shell(manual('reference#operator-commands'))).toContain(universe);
});

// This reads what the tests above have run, so it fails if they are filtered out.
test("every block that is this file's to run has succeeded", () => {
  expect(unrunBlocks('cluster/short')).toEqual([]);
});
