// A kind that the product does not have, served by adding one entry to the table.
import { z } from 'zod';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { resourceSchema } from '#api';
import { parseConfig } from '../../packages/server/src/config/config.js';
import { KINDS } from '../../packages/server/src/kinds/table.js';
import { startServer } from '../../packages/server/src/server.js';
import { Log } from '../../packages/server/src/telemetry/log.js';
import { newServerCert } from '../support/certificates.js';
import { kubectlWith } from '../support/kubectl.js';
import { freePort, tempFile } from '../support/processes.js';
import { API, TYPE, Universe } from '../support/universe.js';

const widgets = {
  kind: 'Widget',
  plural: 'widgets',
  namespaced: true,
  schema: resourceSchema({
    kind: 'Widget',
    description: 'A widget.',
    name: 'Always main.',
    spec: z.object({ teeth: z.int32().optional().describe('How many teeth it has.') }),
  }),
  format: { root: 'widgets/' },
  columns: [
    { name: 'Teeth', type: 'integer', description: 'Its teeth.', cell: ({ teeth }) => teeth },
  ],
  nameFor: () => 'main',
  refuseWrite: () => undefined,
};

const member = new Universe().member();
let server, service, kubectl;
beforeAll(async () => {
  const { pem, keyPem } = newServerCert();
  server = { port: await freePort() };
  const flags = [
    `--tls-cert=${tempFile('crt', pem)}`,
    `--tls-key=${tempFile('key', keyPem)}`,
    `--listen=127.0.0.1:${server.port}`,
  ];
  service = await startServer(parseConfig(flags, {}), new Log('error', 'json', process.stderr), {
    ...KINDS,
    widgets,
  });
  kubectl = kubectlWith(member.kubeconfig(server));
});
afterAll(() => service.stop());

const input = (teeth) => ({
  input: JSON.stringify({ ...TYPE, kind: 'Widget', metadata: { name: 'main' }, spec: { teeth } }),
});

test('kubectl finds, explains, creates, gets, lists, applies, watches and deletes it', async () => {
  expect(await kubectl('api-resources')).toMatch(
    /widgets +discovery.kops.k8s.io\/v1alpha1 +true +Widget/,
  );
  expect(await kubectl('explain widgets.spec.teeth')).toContain('How many teeth it has.');
  const watch = await member.watch(server, '', `${API}/widgets`);

  await kubectl('create -f -', input(3));
  await member.apply(server);
  await kubectl('apply --server-side -f -', input(5));
  expect(await kubectl('get widget main -o jsonpath={.spec.teeth}/{.metadata.generation}')).toBe(
    '5/2',
  );
  expect(await kubectl('get widgets -A')).toMatch(
    /^NAMESPACE +NAME +TEETH +AGE\ndefault +main +5 +\d+s\n$/,
  );
  expect((await kubectl.attempt('apply --server-side -f -', input('many'))).stderr).toContain(
    'The Widget "main" is invalid: spec.teeth',
  );

  await kubectl('delete widget main');
  expect((await kubectl.attempt('get widget main')).stderr).toContain(
    'widgets.discovery.kops.k8s.io "main" not found',
  );
  await expect.poll(() => watch.summary).toEqual(['ADDED main', 'MODIFIED main', 'DELETED main']);
  expect((await member.list(server)).body.items).toMatchObject([{ kind: 'DiscoveryEndpoint' }]);
});
