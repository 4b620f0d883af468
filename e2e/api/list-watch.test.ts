import { KubeConfig, makeInformer, CustomObjectsApi } from '@kubernetes/client-node';
import fc from 'fast-check';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { Replica } from '../support/replica.js';
import { API, Universe } from '../support/universe.js';

let etcd, a, b, universe, member;
beforeAll(async () => {
  etcd = await Etcd.start();
  [a, b] = await Promise.all([Replica.start([etcd.flag]), Replica.start([etcd.flag])]);
});
beforeEach(() => {
  universe = new Universe();
  member = universe.member();
});

const versionOf = ({ body }) => body.metadata.resourceVersion;
const namespacesOf = ({ body }) => body.items.map(({ metadata }) => metadata.namespace);
const label = (value) => ({ metadata: { labels: { app: value } } });

test('pages are one snapshot that any replica continues, until it is compacted', async () => {
  for (const namespace of ['a', 'b', 'c', 'd', 'e'])
    await member.apply(a, { addresses: ['old'] }, { namespace });
  const first = await member.list(a, 'limit=2');
  expect([namespacesOf(first), first.body.metadata.remainingItemCount]).toEqual([['a', 'b'], 3]);
  const next = (replica, page) =>
    member.list(replica, `limit=2&continue=${page.body.metadata.continue}`);
  const fromMemory = await next(b, first);

  await member.delete(b, { namespace: 'c' });
  await member.apply(b, { addresses: ['new'] }, { namespace: 'd' });
  await member.apply(b, {}, { namespace: 'f' });
  const second = await next(b, first);
  expect(second.body).toEqual(fromMemory.body);
  expect([namespacesOf(second), second.body.items[1].spec.addresses]).toEqual([
    ['c', 'd'],
    ['old'],
  ]);
  const last = await next(a, second);
  expect([namespacesOf(last), last.body.metadata]).toEqual([
    ['e'],
    { resourceVersion: versionOf(first) },
  ]);
  expect(
    namespacesOf(
      await member.list(a, `resourceVersion=${versionOf(first)}&resourceVersionMatch=Exact`),
    ).join(''),
  ).toBe('abcde');

  const stranger = new Universe().member();
  expect((await stranger.list(a, `continue=${first.body.metadata.continue}`)).body.items).toEqual(
    [],
  );
  await etcd.compact();
  expect((await next(b, first)).body).toMatchObject({ code: 410, reason: 'Expired' });
});

test('a list larger than one slice is whole, from memory and from history', async () => {
  const names = Array.from({ length: 250 }, (_, i) => `n${1000 + i}`);
  // One by one: etcd takes a universe's writes in turn, and a write waits for its turn only so long.
  for (const namespace of names)
    expect((await member.apply(a, { addresses: ['x'.repeat(1000)] }, { namespace })).status).toBe(
      201,
    );
  const whole = await member.list(b);
  await member.delete(b, { namespace: 'n1200' });
  expect(namespacesOf(whole)).toEqual(names);
  expect(
    (await member.list(b, `resourceVersion=${versionOf(whole)}&resourceVersionMatch=Exact`)).body,
  ).toEqual(whole.body);
});

test('a list of a busy universe is answered from memory', async () => {
  const ranges = () => b.metric('discovery_etcd_request_duration_seconds_count', '"range"');
  const before = await ranges();
  const repeat = async (send) => {
    for (let i = 0; i < 50; i++) expect((await send()).status).toBeLessThan(300);
  };
  await Promise.all(
    [...'wxyz'].flatMap((namespace) => [
      repeat(() => member.apply(b, {}, { namespace })),
      repeat(() => member.list(b)),
    ]),
  );
  expect(await ranges()).toBe(before);
});

test.each([
  ['limit=1.5', 400],
  ['continue=junk', 400],
  ['resourceVersion=abc', 400],
  ['labelSelector=a%20b', 400],
  ['fieldSelector=spec.x=1', 400],
  ['resourceVersionMatch=Exact', 422],
  ['watch=true&sendInitialEvents=true', 422],
  ['resourceVersion=99999999', 504],
])('?%s is %i', async (query, code) => {
  expect((await member.list(a, query)).body).toMatchObject({ kind: 'Status', code });
});

test('tables and metadata-only lists', async () => {
  await member.apply(a, {
    addresses: ['a\u001b[2J', 'b', 'c', 'd', 'e'],
    oidc: { keys: [{ kid: '1' }] },
  });
  const as = async (kind, query) =>
    (
      await member.list(a, query, {
        headers: { accept: `application/json;as=${kind};g=meta.k8s.io;v=v1` },
      })
    ).body;
  const age = expect.stringMatching(/^\d+s$/);
  expect((await as('Table')).rows).toMatchObject([
    {
      cells: ['node', 'a\\u001b[2J,b,c,d + 1 more...', 1, age, age],
      object: { kind: 'PartialObjectMetadata' },
    },
  ]);
  expect((await as('Table', 'includeObject=Object')).rows[0].object.spec.addresses).toHaveLength(5);
  expect(Object.keys((await as('PartialObjectMetadataList')).items[0])).toEqual([
    'kind',
    'apiVersion',
    'metadata',
  ]);
});

test('a watch sees its own namespace and universe, and an object that leaves its selector is DELETED', async () => {
  await member.apply(a, {}, label('x'));
  const watch = await member.watch(b, 'labelSelector=app=x', member.collection());
  await new Universe().member().apply(a, {}, label('x'));
  await member.apply(a, {}, { ...label('x'), namespace: 'default-2' });
  const written = [];
  for (const value of ['x', 'y', 'y', 'x'])
    written.push(versionOf(await member.apply(a, {}, label(value))));
  await member.delete(a);
  await expect
    .poll(() => watch.summary)
    .toEqual(['ADDED node', 'MODIFIED node', 'DELETED node', 'ADDED node', 'DELETED node']);
  expect(watch.events[2].object.metadata).toMatchObject({
    resourceVersion: written[1],
    labels: { app: 'x' },
  });
});

test('sendInitialEvents ends with its bookmark, and timeoutSeconds with one to resume from', async () => {
  const version = versionOf(await member.apply(a));
  const query = 'resourceVersionMatch=NotOlderThan&allowWatchBookmarks=true&timeoutSeconds=1';
  const [initial, bare, plain] = await Promise.all(
    [`${query}&sendInitialEvents=true`, `${query}&sendInitialEvents=false`, 'timeoutSeconds=1'].map(
      (each) => member.watch(b, each),
    ),
  );
  expect(await Promise.all([initial.ended, bare.ended, plain.ended])).toEqual([true, true, true]);
  expect(initial.events).toMatchObject([
    { type: 'ADDED' },
    {
      type: 'BOOKMARK',
      object: {
        kind: 'DiscoveryEndpoint',
        metadata: {
          resourceVersion: version,
          annotations: { 'k8s.io/initial-events-end': 'true' },
        },
      },
    },
    { type: 'BOOKMARK', object: { metadata: { resourceVersion: version } } },
  ]);
  expect([bare, plain].map(({ events }) => events.map(({ type }) => type))).toEqual([
    ['BOOKMARK'],
    ['ADDED'],
  ]);
});

test('a version that is too old or unknown is 410, never a gap', async () => {
  const old = versionOf(await member.apply(a));
  await member.delete(a);
  await b.process.kill();
  await b.up();
  for (const version of [old, '99999999']) {
    const watch = await member.watch(b, `resourceVersion=${version}`);
    expect([await watch.ended, watch.summary]).toEqual([true, ['ERROR 410']]);
  }
  const resumed = await member.watch(a, `resourceVersion=${old}`);
  await expect.poll(() => resumed.summary).toEqual(['DELETED node']);
});

test('replicas agree on versions when another program writes to the same etcd and compacts it', async () => {
  for (const namespace of ['a', 'b']) await member.apply(a, {}, { namespace });
  for (const value of ['1', '2']) await etcd.ctl(['put', '/registry/pods/x', value]);
  await etcd.compact();
  const page = await member.list(a, 'limit=1');
  expect(namespacesOf(await member.list(b, `continue=${page.body.metadata.continue}`))).toEqual([
    'b',
  ]);

  const foreign = await etcd.revision();
  await b.process.kill();
  await b.up();
  await expect.poll(async () => Number(versionOf(await member.list(a)))).toBeGreaterThan(foreign);
  await etcd.ctl(['put', '/registry/pods/x', '3']);
  const watches = [
    await member.watch(b, `resourceVersion=${versionOf(await member.list(a))}`),
    await member.watch(a, `resourceVersion=${await etcd.revision()}`),
  ];
  await member.delete(a, { namespace: 'a' });
  for (const watch of watches) await expect.poll(() => watch.summary).toEqual(['DELETED node']);
});

test('list then watch gives exactly the events that a simple model predicts', async () => {
  const step = fc.record({
    replica: fc.nat(1),
    namespace: fc.constantFrom('a', 'b', 'c'),
    app: fc.constantFrom('x', 'y', undefined),
  });
  const steps = fc.array(step, { maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(
      steps,
      steps,
      steps,
      fc.nat(1),
      fc.nat(1),
      fc.boolean(),
      async (early, between, late, lister, watcher, select) => {
        const writer = new Universe().member();
        const model = new Map();
        const visible = (app) => app !== undefined && (!select || app === 'x');
        let expected = [];
        const perform = async (list) => {
          for (const { replica, namespace, app } of list) {
            const [was, is] = [visible(model.get(namespace)), visible(app)];
            if (was || is)
              expected.push(`${!is ? 'DELETED' : was ? 'MODIFIED' : 'ADDED'} ${namespace}`);
            await (app
              ? writer.apply([a, b][replica], {}, { namespace, ...label(app) })
              : writer.delete([a, b][replica], { namespace }));
            model.set(namespace, app);
          }
        };
        const selector = select ? 'labelSelector=app%20in%20(x)' : '';

        await perform(early);
        const list = await writer.list([a, b][lister], selector);
        expect(namespacesOf(list)).toEqual(
          [...model.keys()].filter((key) => visible(model.get(key))).sort(),
        );
        expected = [];
        await perform(between);
        const watch = await writer.watch(
          [a, b][watcher],
          `${selector}&resourceVersion=${versionOf(list)}`,
        );
        await perform([...late, { replica: 0, namespace: 'end', app: 'x' }]);
        await expect
          .poll(() =>
            watch.events.map(({ type, object }) => `${type} ${object.metadata.namespace}`),
          )
          .toEqual(expected);
        watch.close();
      },
    ),
    { seed: 20_261, numRuns: 30 },
  );
});

test("an informer ends with exactly etcd's contents, though its replica is killed and restarted", async () => {
  const config = new KubeConfig();
  config.loadFromFile(member.kubeconfig(a));
  const resource = {
    group: 'discovery.kops.k8s.io',
    version: 'v1alpha1',
    plural: 'discoveryendpoints',
  };
  const informer = makeInformer(config, `${API}/discoveryendpoints`, () =>
    config.makeApiClient(CustomObjectsApi).listClusterCustomObject(resource),
  );
  let [errors, done] = [0, false];
  const start = () => done || informer.start().catch(restart);
  const restart = () => setTimeout(start, 100, errors++);
  informer.on('error', restart);
  await start();

  let step = 0;
  const churn = async (...replicas) => {
    for (const end = step + 40; step < end; step++) {
      const [replica, namespace] = [replicas[step % replicas.length], `ns${(step * 7) % 23}`];
      await (step % 3
        ? member.apply(replica, { addresses: [`${step}`] }, { namespace })
        : member.delete(replica, { namespace }));
    }
  };
  await churn(a, b);
  await a.process.kill();
  await churn(b);
  await Promise.all([a.up(), churn(b)]);
  await churn(a, b);

  const stored = (await etcd.contents(`/discovery/v1/${universe.id}/`)).map(
    ({ value, revision }) => {
      const { object } = JSON.parse(value);
      return { ...object, metadata: { ...object.metadata, resourceVersion: String(revision) } };
    },
  );
  const path = ({ metadata }) => `${metadata.namespace}/`;
  await expect
    .poll(() => informer.list().toSorted((x, y) => (path(x) < path(y) ? -1 : 1)))
    .toEqual(stored);
  expect([stored.length > 5, errors > 0]).toEqual([true, true]);
  done = true;
  await informer.stop();
});
