// Corners in which clients rely on what kube-apiserver does.
import { once } from 'node:events';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { Etcd } from '../../support/etcd.js';
import { kubectlWith } from '../../support/kubectl.js';
import { Replica } from '../../support/replica.js';
import { rawConnection } from '../../support/socket.js';
import { API, signingKey, Universe } from '../../support/universe.js';

let etcd, server, member;
beforeAll(async () => {
  etcd = await Etcd.start();
  server = await Replica.start([etcd.flag]);
});
beforeEach(() => void (member = new Universe().member()));

const fill = async () => {
  for (const namespace of 'abc') await member.apply(server, {}, { namespace });
};

test('a list at resourceVersion 0 is never paged', async () => {
  await fill();
  const { items, metadata } = (await member.list(server, 'resourceVersion=0&limit=1')).body;
  expect([items.length, metadata.continue]).toEqual([3, undefined]);
});

test('an expired page gives a token that goes on at the latest version', async () => {
  await fill();
  const first = (await member.list(server, 'limit=1')).body;
  await member.apply(server, {}, { namespace: 'd' });
  await etcd.compact();
  const gone = await member.list(server, `continue=${first.metadata.continue}`);
  expect(gone.status).toBe(410);
  const rest = (await member.list(server, `continue=${gone.body.metadata.continue}`)).body;
  expect(rest.items.map(({ metadata }) => metadata.namespace)).toEqual([...'bcd']);
});

test('the older path for a watch is served, and a version from the future is named so', async () => {
  await fill();
  const watched = async (path) => {
    const { text } = await member.request(server, `${API}/watch/${path}`);
    return text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).object);
  };
  expect(await watched('discoveryendpoints?timeoutSeconds=1')).toHaveLength(3);
  await member.universe.member('other').apply(server, {}, { namespace: 'a' });
  expect(await watched('namespaces/a/discoveryendpoints/node?timeoutSeconds=1')).toMatchObject([
    { metadata: { name: 'node' } },
  ]);
  expect(await watched('discoveryendpoints?resourceVersion=99999999')).toMatchObject([
    { code: 410, message: expect.stringContaining('too large resource version') },
  ]);
});

test('managedFields take any RFC 3339 time, and owner references are checked as a list', async () => {
  const [entry] = (await member.apply(server, { addresses: [] })).body.metadata.managedFields;
  const managedFields = [{ ...entry, manager: 'heir', time: '2026-01-01T02:00:47.000+02:00' }];
  expect(
    (await member.patch(server, { metadata: { managedFields } })).body.metadata.managedFields,
  ).toMatchObject([{ manager: 'heir', time: '2026-01-01T00:00:47Z' }]);

  const owner = (uid) => ({ apiVersion: 'v1', kind: 'Node', name: 'n', uid, controller: true });
  const send = (...ownerReferences) => member.patch(server, { metadata: { ownerReferences } });
  const { body, headers } = await send(owner('a'), owner('a'));
  expect([body.metadata.ownerReferences, headers.warning]).toEqual([
    [owner('a')],
    expect.stringContaining('repeats an entry'),
  ]);
  expect((await send(owner('a'), owner('b'))).body).toMatchObject({
    code: 422,
    message: expect.stringContaining('Only one reference'),
  });
});

test('a no-break space where YAML needs a space is named', async () => {
  for (const [body, place] of [
    ['apiVersion:\u00a0x\nkind: y\n', 'line 1, column 12'],
    ['kind: y\nspec:\n\u00a0\u00a0addresses: []\n', 'line 3, column 1'],
  ])
    expect((await member.apply(server, {}, { body })).body.message).toMatch(
      new RegExp(`${place}.*no-break space`),
    );
  const text = `${Object.entries(member.manifest())
    .slice(0, 2)
    .map((pair) => pair.join(': '))
    .join('\n')}\nspec: {addresses: [a\u00a0b]}`;
  expect((await member.apply(server, {}, { body: text })).body.spec.addresses).toEqual([
    'a\u00a0b',
  ]);
});

test('kubectl lists events everywhere, and applies a manifest that holds its Namespace', async () => {
  const kubectl = kubectlWith(member.kubeconfig(server));
  const namespace = { apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'team' } };
  const input = [namespace, member.manifest({}, { namespace: 'team' })]
    .map((each) => JSON.stringify(each))
    .join('\n---\n');
  for (const command of ['events -A', 'create -f -', 'apply -f -', 'apply --server-side -f -']) {
    const { code, stderr } = await kubectl.attempt(command, { input });
    expect(code, `${command}: ${stderr}`).toBe(0);
  }
  expect(await kubectl.attempt('create namespace team')).toEqual({
    code: 0,
    stdout: 'namespace/team created\n',
    stderr: expect.stringContaining('nothing of a Namespace is stored'),
  });
});

test('a stopping replica closes the connection of a watch, and reports no storage fault', async () => {
  const stopping = await Replica.start([etcd.flag, '--shutdown-delay=0']);
  const { socket, received, closed } = await rawConnection(stopping, member.chain);
  const watch = `GET /${member.universe.id}${API}/discoveryendpoints?watch=1 HTTP/1.1\r\nHost: x\r\n\r\n`;
  socket.write(watch);
  await once(socket, 'data');
  // As client-go does, the moment that a watch ends.
  socket.on('data', () => received().endsWith('0\r\n\r\n') && socket.write(watch));
  await stopping.process.kill('SIGTERM');
  expect((await closed).match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200']);
  expect(stopping.logs('refused').map(({ reason }) => reason)).not.toContain('storage');
});

test('only an apply is invited to repeat a write whose outcome is unknown', async () => {
  const keys = [signingKey(), signingKey(), signingKey()].map(({ jwk }) => jwk);
  const other = new Universe().member();
  for (const each of [member, other]) await each.apply(server, { oidc: { keys } });
  const { process } = etcd.members[0];
  process.signal('SIGSTOP');
  const answers = await Promise.all([
    member.patch(server, [{ op: 'remove', path: '/spec/oidc/keys/0' }]),
    other.apply(server, { oidc: { keys } }),
  ]).finally(() => process.signal('SIGCONT'));
  // A write that had not left the replica yet is known not to be stored, and may always be repeated.
  const unknown = answers.map(({ body }) => body.message.includes('outcome is unknown'));
  expect(answers.map(({ headers }) => headers['retry-after'])).toEqual([
    unknown[0] ? undefined : '1',
    '1',
  ]);
  expect(unknown).toContain(true);
});
