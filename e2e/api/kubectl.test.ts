import { chmodSync } from 'node:fs';
import { dump, load } from 'js-yaml';
import { beforeAll, describe, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { kubectlWith } from '../support/kubectl.js';
import { tempFile } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

let replica;
beforeAll(async () => {
  replica = await Replica.start([(await Etcd.start()).flag]);
});

describe.each(['kubectl', 'kubectl-old'])('%s', (program) => {
  function setUp() {
    const member = new Universe().member('nodeA');
    return {
      member,
      kubectl: kubectlWith(member.kubeconfig(replica), program),
      file: (spec, metadata) => tempFile('endpoint.yaml', dump(member.manifest(spec, metadata))),
      live: async () => (await member.get(replica)).body,
    };
  }

  test('version, api-resources, explain and auth whoami', async () => {
    const { kubectl, member } = setUp();
    const { clientVersion, serverVersion } = JSON.parse(
      (await kubectl.attempt('version -o json')).stdout,
    );
    if (program === 'kubectl') expect(Number(clientVersion.minor)).toBeGreaterThanOrEqual(34);
    else expect(Number(clientVersion.minor)).toBeLessThanOrEqual(30);
    expect(serverVersion.gitVersion).toContain('universe-discovery');
    expect(await kubectl('api-resources')).toMatch(
      /discoveryendpoints +discovery.kops.k8s.io\/v1alpha1 +true +DiscoveryEndpoint/,
    );
    expect(await kubectl('explain discoveryendpoints.spec')).toMatch(
      /ttlSeconds\t<integer>\n +The object is deleted/,
    );
    expect(await kubectl('explain discoveryendpoints.spec.oidc.keys.kid')).toContain(
      'as tokens carry it',
    );
    expect(await kubectl('auth whoami')).toMatch(
      new RegExp(`Username +nodeA\n.*${member.universe.id}`),
    );
  });

  test('client-side apply, diff, and the round trip through get -o yaml', async () => {
    const { kubectl, file, live } = setUp();
    const oidc = { keys: [signingKey().jwk] };
    const [first, second] = [
      file({ addresses: ['a'], oidc }, { labels: { x: '1' } }),
      file({ addresses: ['b'], oidc }),
    ];
    expect(await kubectl(`apply -f ${first}`)).toContain('created');
    expect(await kubectl(`apply -f ${first}`)).toContain('unchanged');
    expect(await kubectl(`diff -f ${first}`)).toBe('');
    expect(await kubectl.attempt(`diff -f ${second}`)).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('+  - b'),
    });
    expect(await kubectl(`apply -f ${second}`)).toContain('configured');
    expect((await live()).metadata.labels).toBeUndefined();

    for (const what of ['discoveryendpoint nodeA', 'discoveryendpoints']) {
      expect(
        await kubectl('apply -f -', { input: await kubectl(`get ${what} -o yaml`) }),
      ).toContain('nodeA');
    }
    expect(await kubectl(`apply -f ${first}`)).toContain('configured');
    expect((await live()).spec.addresses).toEqual(['a']);
  });

  test('server-side apply: dry run, quiet diff, conflicts and force', async () => {
    const { kubectl, file, live } = setUp();
    const [mine, theirs] = [
      file({ addresses: ['a'], oidc: { keys: [signingKey().jwk] } }),
      file({ addresses: ['b'] }),
    ];
    expect(await kubectl(`apply --server-side --dry-run=server -f ${mine}`)).toContain(
      '(server dry run)',
    );
    expect(await kubectl(`apply --dry-run=server -f ${mine}`)).toContain('(server dry run)');
    expect((await live()).code).toBe(404);

    await kubectl(`apply --server-side -f ${mine}`);
    const { lastSeen } = (await live()).spec;
    await expect.poll(() => Date.now() - Date.parse(lastSeen)).toBeGreaterThan(1000);
    expect(await kubectl(`diff --server-side -f ${mine}`)).toBe('');

    const input = await kubectl('get discoveryendpoints -o yaml');
    expect(await kubectl('apply --server-side -f -', { input })).toContain('serverside-applied');

    const refused = await kubectl.attempt(`apply --server-side --field-manager=other -f ${theirs}`);
    expect(refused.stderr).toContain(
      'Apply failed with 1 conflict: conflict with "kubectl": .spec.addresses',
    );
    await kubectl(`apply --server-side --field-manager=other --force-conflicts -f ${theirs}`);
    expect((await live()).spec).toMatchObject({
      addresses: ['b'],
      oidc: { keys: [{ kty: 'EC' }] },
    });
  });

  test('moving from client-side to server-side apply and back removes omitted fields', async () => {
    const { kubectl, file, live } = setUp();
    await kubectl(
      `apply -f ${file({ addresses: ['a'], ttlSeconds: 600 }, { labels: { old: 'x' } })}`,
    );
    await kubectl(`apply --server-side -f ${file({ addresses: ['b'] }, { labels: { new: 'y' } })}`);
    const moved = await live();
    expect([moved.spec.ttlSeconds, moved.metadata.labels]).toEqual([undefined, { new: 'y' }]);
    expect(moved.metadata.managedFields.map(({ manager }) => manager)).not.toContain(
      'kubectl-client-side-apply',
    );
    await kubectl(`apply -f ${file({ addresses: ['b'] })}`);
    expect((await live()).metadata.labels).toBeUndefined();
  });

  test('create, replace, edit, patch, label, annotate, describe and delete', async () => {
    const { kubectl, file, live } = setUp();
    await kubectl(`create -f ${file({ addresses: ['created'] })}`);
    expect((await kubectl.attempt(`create -f ${file({})}`)).stderr).toContain('AlreadyExists');
    await kubectl(`replace -f ${file({ addresses: ['replaced'] })}`);

    const editor = tempFile(
      'editor',
      '#!/bin/sh\nsed s/replaced/edited/ "$1" > "$1.new" && mv "$1.new" "$1"\n',
    );
    chmodSync(editor, 0o755);
    await kubectl('edit discoveryendpoint nodeA', { env: { KUBE_EDITOR: editor } });
    await kubectl('patch discoveryendpoint nodeA --type=merge -p {"spec":{"ttlSeconds":600}}');
    await kubectl(
      'patch discoveryendpoint nodeA --type=json -p [{"op":"add","path":"/spec/addresses/-","value":"patched"}]',
    );
    expect((await kubectl.attempt('patch discoveryendpoint nodeA -p {}')).stderr).toContain(
      'merge-patch+json',
    );
    await kubectl('label discoveryendpoint nodeA role=control zone=a');
    await kubectl('label discoveryendpoint nodeA zone-');
    await kubectl('annotate discoveryendpoint nodeA example.com/note=hello');
    const { metadata, spec } = await live();
    expect(spec).toMatchObject({ addresses: ['edited', 'patched'], ttlSeconds: 600 });
    expect([metadata.labels, metadata.annotations, metadata.generation]).toEqual([
      { role: 'control' },
      { 'example.com/note': 'hello' },
      5,
    ]);
    expect(await kubectl('describe discoveryendpoint nodeA')).toMatch(
      /role=control.*edited.*Events: +<none>/s,
    );

    await kubectl('delete discoveryendpoint nodeA --dry-run=server');
    expect(await kubectl('delete discoveryendpoint nodeA')).toContain('deleted');
    expect((await live()).code).toBe(404);
  });

  test('get with -A, -l, --field-selector and --chunk-size', async () => {
    const { kubectl, member } = setUp();
    for (const index of [1, 2, 3, 4, 5]) {
      await member.apply(
        replica,
        { addresses: [`10.0.0.${index}`] },
        { namespace: `ns${index}`, metadata: { labels: { odd: String(index % 2) } } },
      );
    }
    const namespaces = async (flags) =>
      (await kubectl(`get discoveryendpoints -A --no-headers ${flags}`)).match(/^ns\d/gm).join(' ');
    expect(await kubectl('get discoveryendpoints -A')).toMatch(
      /^NAMESPACE +NAME +ADDRESSES +KEYS +LAST SEEN +AGE\nns1 +nodeA +10.0.0.1 +0 +\d+s +\d+s\n/,
    );
    expect(await namespaces('--chunk-size=2')).toBe('ns1 ns2 ns3 ns4 ns5');
    expect(await namespaces('--chunk-size=1 -l odd=1')).toBe('ns1 ns3 ns5');
    expect(await namespaces('--field-selector metadata.namespace!=ns2')).toBe('ns1 ns3 ns4 ns5');
    expect(await namespaces('--sort-by=.metadata.labels.odd')).toMatch(/^ns[24] ns[24] /);
    expect(load(await kubectl('get discoveryendpoints -n ns4 -o yaml')).items).toHaveLength(1);
  });

  test('get -w and wait', async () => {
    const { kubectl, member } = setUp();
    await member.apply(replica, { addresses: ['first'] });
    const watchers = () => replica.metric('discovery_watchers');
    await expect.poll(watchers).toBe(0);
    const watching = kubectl.start('get discoveryendpoints -w --output-watch-events');
    const changed = kubectl.attempt(
      'wait discoveryendpoint/nodeA --for=jsonpath={.spec.ttlSeconds}=600 --timeout=60s',
    );
    const deleted = kubectl.attempt('wait discoveryendpoint/nodeA --for=delete --timeout=60s');
    await expect.poll(watchers).toBe(3);

    await member.apply(replica, { addresses: ['second'], ttlSeconds: 600 });
    expect(await changed).toMatchObject({ code: 0, stderr: '' });
    await member.delete(replica);
    expect(await deleted).toMatchObject({ code: 0, stderr: '' });
    await expect
      .poll(() => watching.stdout)
      .toMatch(/^EVENT.*\nADDED +nodeA +first.*\nMODIFIED +nodeA +second.*\nDELETED +nodeA.*\n$/);
    await watching.kill();
  });

  test('mistakes are named', async () => {
    const { kubectl, file, member, live } = setUp();
    const misspelt = file({ adresses: ['a'] });
    const inList = tempFile(
      'list.yaml',
      dump({ apiVersion: 'v1', kind: 'List', items: [member.manifest({ adresses: ['a'] })] }),
    );
    for (const command of [
      `apply -f ${misspelt}`,
      `apply --server-side -f ${misspelt}`,
      `create -f ${misspelt}`,
      `apply -f ${inList}`,
    ]) {
      expect(await kubectl.attempt(command)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('unknown field "spec.adresses"'),
      });
    }
    const bare = dump(member.manifest({ oidc: { keys: [signingKey().jwk] } })).replace(
      /['"]y['"]:/,
      'y:',
    );
    expect((await kubectl.attempt('apply -f -', { input: bare })).stderr).toContain(
      '"n" and "y" in quotes',
    );
    const { privateKey } = signingKey();
    const leaked = await kubectl.attempt(
      `apply -f ${file({ oidc: { keys: [privateKey.export({ format: 'jwk' })] } })}`,
    );
    expect(leaked.stderr).toContain('private key material');
    expect((await live()).code).toBe(404);
    expect((await kubectl.attempt('get discoveryendpoint ghost -n elsewhere')).stderr).toBe(
      'Error from server (NotFound): discoveryendpoints.discovery.kops.k8s.io "ghost" not found\n',
    );
  });
});

// From 1.35 on, kubectl does this unasked.
test('kubectl wait gets its first list through a watch, and never falls back to listing', async () => {
  const member = new Universe().member('nodeA');
  await member.apply(replica, { ttlSeconds: 600 });
  const { code, stderr } = await kubectlWith(member.kubeconfig(replica)).attempt(
    'wait discoveryendpoint/nodeA --for=jsonpath={.spec.ttlSeconds}=600 --timeout=60s -v=6',
    { env: { KUBE_FEATURE_WatchListClient: 'true' } },
  );
  expect(code).toBe(0);
  expect(stderr.match(/discoveryendpoints\?[^"]*/g)).toEqual([
    expect.stringContaining('sendInitialEvents=true'),
  ]);
});
