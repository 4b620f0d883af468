// Each change of values to a running release is safe, or is refused.
import { X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { applied, renderIn } from './cluster.js';
import { CHART, find, NAME, RELEASED, render } from './support.js';

const external = (...hosts) => ({
  externalEtcd: { endpoints: hosts.map((host) => `https://${host}:2379`) },
});
const certManager = { etcd: { tls: { source: 'certManager' } } };
const ownSecrets = {
  etcd: { tls: { source: 'existingSecret', memberSecret: 'm', clientSecret: 'c' } },
};
const dataDir = { dataDir: { enabled: true } };
/** With it, another nameOverride changes the selectors and no name. */
const fixedName = { ...certManager, fullnameOverride: 'keys' };

const renders = {};
const installed = (values, chart = CHART) =>
  (renders[chart + JSON.stringify(values)] ??= render(values, { chart }).then(applied));
const ofKind = (objects, wanted) => objects.filter(({ kind }) => kind === wanted);
const without = (objects, ...suffixes) =>
  objects.filter(({ metadata }) => !suffixes.some((suffix) => metadata.name === NAME + suffix));
const guardOf = (objects) => find(objects, 'ConfigMap', '-guard');
const dataOf = (objects) => ofKind(objects, 'Secret').flatMap(({ data }) => data ?? []);
/** The values, with the etcd image that is installed. */
function withEtcdOf(objects, values) {
  const image = find(objects, 'StatefulSet', '-etcd')?.spec.template.spec.containers[0].image;
  return image
    ? { ...values, etcd: { ...values.etcd, image: { tag: image.split(':')[1] } } }
    : values;
}

describe.concurrent.each([
  ['0.1.0', RELEASED],
  ['this version', CHART],
])('from %s', (_, chart) => {
  test.for([{}, certManager, ownSecrets, external('a', 'b')])(
    '%j upgrades in place, with the same secrets and no change to etcd but its image',
    async (values) => {
      const before = await installed(values, chart);
      const after = await renderIn(before, withEtcdOf(before, values));
      expect(dataOf(after)).toEqual(dataOf(before));
      expect(find(after, 'StatefulSet', '-etcd')?.spec).toEqual(
        find(before, 'StatefulSet', '-etcd')?.spec,
      );
      expect(find(after, 'Deployment').spec.selector).toEqual(
        find(before, 'Deployment').spec.selector,
      );
      expect(find(after, 'Service').spec).toEqual(find(before, 'Service').spec);
      if (chart === CHART) expect(guardOf(after)).toEqual(guardOf(before));
    },
  );

  test.for([
    [{}, { nameOverride: 'disco' }, 'would leave them for the bundled etcd demo-disco-etcd'],
    [{}, { fullnameOverride: 'keys' }, 'would leave them for the bundled etcd keys-etcd'],
    [fixedName, { ...fixedName, nameOverride: 'disco' }, 'Services looking for disco'],
    [{}, external('a'), 'would leave them for an external etcd'],
    [{}, dataDir, 'would leave them for the claim'],
    [{}, { etcd: { replicaCount: 1 } }, 'of size 1'],
    [{}, { extraArgs: ['--etcd-prefix', '/other'] }, 'extraArgs'],
    [{}, certManager, 'etcd.tls.source was generated'],
    [certManager, {}, 'etcd.tls.source was certManager'],
    [ownSecrets, certManager, 'etcd.tls.source was existingSecret'],
    [external('a', 'b'), {}, 'the keys are in an external etcd'],
    [external('a', 'b'), external('c'), 'shares no address'],
    [
      external('a', 'b'),
      { externalEtcd: { ...external('a').externalEtcd, prefix: '/p' } },
      'prefix /p',
    ],
  ])('%j to %j is refused', async ([from, to, cause]) => {
    await expect(renderIn(await installed(from, chart), to)).rejects.toThrow(cause);
  });

  test('an external etcd may gain and lose addresses', async () => {
    const before = await installed(external('a', 'b'), chart);
    const after = await renderIn(before, external('b', 'c'));
    expect(JSON.stringify(find(after, 'Deployment'))).toContain('https://b:2379,https://c:2379');
    expect(guardOf(after).data).toEqual(guardOf(await installed(external('a', 'b'))).data);
  });

  test('a deleted certificate is signed again by the same CA, and a deleted CA is refused', async () => {
    const before = await installed({}, chart);
    const after = await renderIn(without(before, '-etcd-client'));
    const certificate = (objects, key) =>
      new X509Certificate(atob(find(objects, 'Secret', '-etcd-client').data[key]));
    const fresh = certificate(after, 'tls.crt');
    expect(fresh.fingerprint256).not.toBe(certificate(before, 'tls.crt').fingerprint256);
    expect(fresh.verify(certificate(before, 'ca.crt').publicKey)).toBe(true);
    await expect(renderIn(without(before, '-etcd-ca'))).rejects.toThrow('Replace the CA of etcd');
  });

  test('a long name stays as it is cut, and a second release that shares it is refused', async () => {
    const [first, second] = ['a', 'b'].map((end) => ({ release: 'k'.repeat(46) + end }));
    const before = applied(await render(certManager, { chart, ...first }));
    const names = (objects) => ofKind(objects, 'StatefulSet').map(({ metadata }) => metadata.name);
    expect(names(await renderIn(before, certManager, first))).toEqual(names(before));
    await expect(renderIn(before, certManager, second)).rejects.toThrow(
      `${first.release} already has`,
    );
  });

  test('a reinstall uses the kept volumes, or is refused', async () => {
    const kept = ofKind(await installed({}, chart), 'PersistentVolumeClaim');
    const claims = ofKind(applied(await renderIn(kept)), 'PersistentVolumeClaim');
    expect(claims).toEqual(kept);
    await expect(renderIn(kept, {}, { release: 'other' })).rejects.toThrow('may hold keys');
    await expect(renderIn(kept, external('a'))).rejects.toThrow('may hold keys');
    await expect(renderIn(kept.slice(0, 1))).rejects.toThrow('do not fit etcd.replicaCount=3');
  });
});

describe.concurrent('with this version', () => {
  test('a second release installs beside a running one', async () => {
    const objects = await renderIn(await installed({}), {}, { release: 'other' });
    expect(ofKind(objects, 'StatefulSet')[0].metadata.name).toBe('other-universe-discovery-etcd');
  });

  test('a release on an external etcd may be renamed', async () => {
    const before = await installed(external('a'));
    const after = await renderIn(before, { ...external('a'), nameOverride: 'disco' });
    expect(ofKind(after, 'Deployment')[0].metadata.name).toBe('demo-disco');
    expect(guardOf(after).data).toEqual(guardOf(before).data);
  });

  test('deleting the guard confirms a change', async () => {
    const confirmed = without(await installed({}), '-guard');
    expect(guardOf(await renderIn(confirmed, dataDir)).data.store).toBe(`the claim ${NAME}-data`);
    expect(guardOf(await renderIn(confirmed, certManager)).data.etcdCertificates).toBe(
      'certManager',
    );
  });

  test.for([
    [{}, {}],
    [certManager, { ...certManager, nameOverride: 'disco' }],
    [fixedName, { ...fixedName, nameOverride: 'disco' }],
    [certManager, external('a', 'b')],
    [certManager, ownSecrets],
    [external('a', 'b'), external('c')],
  ])(
    'without lookup, %j to %j changes an immutable object that Argo CD applies first',
    async ([from, to]) => {
      const [before, after] = [guardOf(await installed(from)), guardOf(await render(to))];
      expect(before).toMatchObject({
        immutable: true,
        metadata: { annotations: { 'argocd.argoproj.io/sync-wave': '-1' } },
      });
      expect(after.data).not.toEqual(before.data);
    },
  );

  test('without lookup, a harmless change leaves that object alone', async () => {
    const after = await render({ ...certManager, replicaCount: 5, backup: { enabled: true } });
    expect(guardOf(after).data).toEqual(guardOf(await installed(certManager)).data);
  });
});
