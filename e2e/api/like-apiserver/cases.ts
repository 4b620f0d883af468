// Requests for both servers. Each case starts in an empty namespace, and its last answer is compared.
import { API, signingKey, TYPE } from '../../support/universe.js';

const object = (spec = { addresses: ['a'] }, metadata = {}) => ({
  ...TYPE,
  metadata: { name: 'node', ...metadata },
  spec,
});
const labelled = (labels) => object(undefined, { labels });
const meta = (as, version = 'v1') => `application/json;as=${as};g=meta.k8s.io;v=${version}`;

/** The step gets the client, and the object as it was created. */
const created = (step) => async (client) =>
  step(client, (await client.create(labelled({ tier: 'web' }))).body);
const applied = (step) => async (client) => {
  await client.apply(object({ addresses: ['a'], ttlSeconds: 600 }, { labels: { tier: 'web' } }));
  return step(client);
};
const thenGet = (step) => async (client, live) => {
  await step(client, live);
  return client.get();
};
const updated = (metadata, spec = { addresses: ['b'] }) =>
  created((c, live) => c.update({ ...live, spec, metadata: { ...live.metadata, ...metadata } }));
const patched = (body, query?) => created((c) => c.patch(body, query));
const listed = (query, accept?) => created((c) => c.list(query, accept));
const deleted = (body, query?) => created((c) => c.delete(body, query));
const OWNER = { apiVersion: 'v1', kind: 'Node', name: 'n', uid: 'u' };

/** Both servers give the same answer. */
export const SAME = {
  'a create': (c) => c.create(object()),
  'a create with labels and annotations': (c) =>
    c.create(object(undefined, { labels: { a: 'b' }, annotations: { 'x.io/y': 'z' } })),
  'a create in YAML': (c) =>
    c.send(
      'POST',
      c.collection,
      `apiVersion: ${TYPE.apiVersion}\nkind: ${TYPE.kind}\nmetadata: {name: node}\nspec: {addresses: [a]}`,
      'application/yaml',
    ),
  'a create of what exists': created((c) => c.create(object())),
  'a create in a dry run': thenGet((c) => c.create(object(), 'dryRun=All')),
  'a create with a manager': (c) => c.create(object(), 'fieldManager=m'),
  'a create with an unknown field': (c) => c.create(object({ addresses: ['a'], odd: 1 })),
  'an unknown field, strictly': (c) => c.create(object({ odd: 1 }), 'fieldValidation=Strict'),
  'an unknown field, ignored': (c) =>
    c.create(object({ addresses: ['a'], odd: 1 }), 'fieldValidation=Ignore'),
  'a create in another namespace than its path': (c) =>
    c.create(object(undefined, { namespace: 'other' })),
  'a create with no name': (c) => c.create(object(undefined, { name: undefined })),
  'a create with a bad label': (c) => c.create(labelled({ a: 'b c' })),
  'a create with a text for a list': (c) => c.create(object({ addresses: 'a' })),
  'a create with a number below its minimum': (c) => c.create(object({ ttlSeconds: 0 })),
  'a create with broken JSON': (c) => c.create('{"kind":'),
  'a create of another version': (c) => c.create({ ...object(), apiVersion: 'v1' }),
  'a create of another kind': (c) => c.create({ ...object(), kind: 'Other' }),
  'a create in plain text': (c) => c.send('POST', c.collection, 'x', 'text/plain'),

  'a bad dryRun': (c) => c.create(object(), 'dryRun=Some'),
  'a bad fieldValidation': (c) => c.create(object(), 'fieldValidation=Loose'),
  'a long fieldManager': (c) => c.create(object(), `fieldManager=${'m'.repeat(129)}`),
  'an unprintable fieldManager': (c) => c.create(object(), 'fieldManager=a%07'),
  'an apply with no fieldManager': (c) => c.apply(object(), ''),
  'force on a merge patch': patched({}, 'force=true'),
  'a bad propagationPolicy': deleted({ propagationPolicy: 'Soon' }),
  'a bad resourceVersionMatch': listed('resourceVersion=1&resourceVersionMatch=Near'),
  'resourceVersionMatch alone': listed('resourceVersionMatch=Exact'),
  'an exact version of 0': listed('resourceVersion=0&resourceVersionMatch=Exact'),
  'sendInitialEvents on a list': listed('sendInitialEvents=true'),

  'an update': updated({}),
  'an update of labels only': updated({ labels: { tier: 'db' } }, { addresses: ['a'] }),
  'an update at an old version': updated({ resourceVersion: '1' }),
  'an update at no version': updated({ resourceVersion: undefined }),
  'an update at version 0': updated({ resourceVersion: '0' }),
  'an update of another kind': created((c, live) => c.update({ ...live, kind: 'Other' })),
  'an update with another uid': updated({ uid: 'other' }),
  'an update with another name': updated({ name: 'other' }),
  'an update of what is missing': (c) => c.update(object(undefined, { resourceVersion: '1' })),

  'a merge patch': patched({ spec: { ttlSeconds: 600 } }),
  'a merge patch that removes a label': patched({ metadata: { labels: { tier: null } } }),
  'a patch at an old version': patched({ metadata: { resourceVersion: '1' } }),
  'a patch at version 0': patched({ metadata: { resourceVersion: '0' } }),
  'a patch of the kind': patched({ kind: 'Other' }),
  'a patch with another uid': patched({ metadata: { uid: 'other' } }),
  'a patch with an unknown field, strictly': patched({ odd: 1 }, 'fieldValidation=Strict'),
  'a patch of what is missing': (c) => c.patch({}),
  'a JSON Patch': patched([{ op: 'add', path: '/spec/addresses/-', value: 'b' }]),
  'a JSON Patch at a negative index': patched([{ op: 'remove', path: '/spec/addresses/-1' }]),
  'a JSON Patch whose test fails': patched([{ op: 'test', path: '/kind', value: 'x' }]),
  'a JSON Patch of a missing path': patched([{ op: 'remove', path: '/spec/oidc' }]),
  'a JSON Patch with an unknown operation': patched([{ op: 'swap', path: '/spec' }]),
  'a JSON Patch that is no list': created((c) =>
    c.send('PATCH', c.item, {}, 'application/json-patch+json'),
  ),
  'a strategic merge patch': created((c) =>
    c.send('PATCH', c.item, {}, 'application/strategic-merge-patch+json'),
  ),

  'an apply that creates': (c) => c.apply(object()),
  'an apply that drops a field and a label': applied((c) => c.apply(object())),
  'an apply of another field': applied((c) =>
    c.apply(object({ oidc: { issuerURL: 'x' } }), 'fieldManager=b'),
  ),
  'an apply that conflicts': applied((c) => c.apply(object({ ttlSeconds: 900 }), 'fieldManager=b')),
  'a forced apply': applied((c) => c.apply(object({ ttlSeconds: 900 }), 'fieldManager=b&force=1')),
  'a patch of an applied field': applied((c) => c.patch({ spec: { ttlSeconds: 900 } })),
  'an apply at an old version': applied((c) =>
    c.apply(object(undefined, { resourceVersion: '1' })),
  ),
  'an apply in a dry run': applied(thenGet((c) => c.apply(object(), 'fieldManager=a&dryRun=All'))),

  'a get': created((c) => c.get()),
  'a get of what is missing': (c) => c.get(),
  'a get of metadata': created((c) => c.get('', meta('PartialObjectMetadata'))),
  'a get in a type that is not served': created((c) => c.get('', 'text/csv')),
  'a list': listed(''),
  'an empty list': (c) => c.list(),
  'a list of metadata': listed('', meta('PartialObjectMetadataList')),
  'a list with a limit': listed('limit=1'),
  'a list with a negative limit': listed('limit=-1'),
  'a list with a bad token': listed('continue=x'),
  ...Object.fromEntries(
    ['tier=web', 'tier!=web', 'tier in (db,web)', 'tier notin (web)', 'tier', '!tier', 'a b'].map(
      (text) => [`the selector ${text}`, listed(`labelSelector=${encodeURIComponent(text)}`)],
    ),
  ),
  'a selector of names': listed('fieldSelector=metadata.name!=node'),
  'a selector of an unknown field': listed('fieldSelector=spec.x=1'),
  'a watch from a version': created(async (c, live) => {
    await c.patch({ metadata: { labels: { tier: 'db' } } });
    await c.patch({ spec: { addresses: ['b'] } });
    await c.delete();
    return c.list(`watch=1&timeoutSeconds=2&resourceVersion=${live.metadata.resourceVersion}`);
  }),

  'a delete': deleted(undefined),
  'a delete of what is missing': (c) => c.delete(),
  'a delete in a dry run': created(thenGet((c) => c.delete({ dryRun: ['All'] }))),
  'a delete with another uid': deleted({ preconditions: { uid: 'other' } }),
  'a delete at an old version': deleted({ preconditions: { resourceVersion: '1' } }),

  'the group': (c) => c.read(API.replace(/\/[^/]*$/, '')),
  '/readyz': (c) => c.read('/readyz'),
  '/livez': (c) => c.read('/livez'),
  '/healthz': (c) => c.read('/healthz'),
};

const status = (answer) => answer.status;
const kind = ({ body }) => body.kind;
const entries = (look) => (answer) => answer.body.metadata.managedFields.map(look);
const overKeys = (spec) => async (c) => {
  await c.apply(object({ oidc: { keys: [signingKey().jwk] } }));
  return c.apply(object(spec));
};
const accept = (types) => created((c) => c.get('', types));
const AGGREGATED = 'application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList';

/** Both servers refuse these with 422, for reasons of their own. */
export const BOTH_REFUSE = {
  'an apply of an empty spec over keys': overKeys({}),
  'an apply of an empty oidc over keys': overKeys({ oidc: {} }),
};

/** Each has the request, what to look at, kube-apiserver's value, ours, and words of docs/api.md. */
// prettier-ignore
export const DIFFERENT = {
  'an apply over a create':
    [created((c) => c.apply(object({ addresses: ['b'] }))), status, 409, 200, 'conflicts only with other appliers'],
  'an apply with an unknown field':
    [(c) => c.apply(object({ addresses: ['a'], ttlSecond: 1 })), status, 500, 201, 'An apply with an unknown field'],
  'an update with no name':
    [updated({ name: undefined }), status, 400, 200, 'An update or apply with no name'],
  'an apply with no name':
    [(c) => c.apply(object(undefined, { name: undefined })), status, 400, 201, 'An update or apply with no name'],
  'an update that sets deletionTimestamp':
    [updated({ deletionTimestamp: '2030-01-01T00:00:00Z' }), status, 422, 200, '`deletionTimestamp`'],
  'a patch that removes resourceVersion':
    [patched({ metadata: { resourceVersion: null } }), status, 422, 200, 'removes `resourceVersion`'],
  'a null label':
    [(c) => c.create(labelled({ a: null })), ({ body }) => body.metadata.labels, { a: '' }, undefined, 'A null label'],
  'a number as a label':
    [(c) => c.create(labelled({ a: 1 })), status, 400, 422, 'a number as a label'],
  'a create with a resourceVersion':
    [(c) => c.create(object(undefined, { resourceVersion: '1' })), status, 500, 400, 'kube-apiserver answers with 500'],
  'a finalizer':
    [(c) => c.create(object(undefined, { finalizers: ['a.io/b'] })), status, 201, 422, 'Finalizers'],
  'an owner reference':
    [(c) => c.create(object(undefined, { ownerReferences: [OWNER] })), ({ text }) => text.includes('"k:{'), true, false, 'owned as one field'],
  'a foreground delete':
    [created(thenGet((c) => c.delete({ propagationPolicy: 'Foreground' }))), status, 200, 404, '`propagationPolicy`'],
  'dryRun in the query of a delete with a body':
    [created(thenGet((c) => c.delete({}, 'dryRun=All'))), status, 404, 200, '`dryRun`, `uid` and `resourceVersion` in its query'],
  'a delete of a collection':
    [created((c) => c.send('DELETE', c.collection)), status, 200, 405, 'delete of a collection'],
  'a POST to an object':
    [(c) => c.send('POST', c.item, object()), status, 201, 405, 'A POST to any other path'],
  'a POST without a namespace':
    [(c) => c.send('POST', `${API}/discoveryendpoints`, object()), status, 404, 405, 'A POST to any other path'],
  'an apply that shares a value':
    [applied((c) => c.apply(object(), 'fieldManager=b')), ({ body }) => body.metadata.managedFields.every(({ time }) => time), false, true, 'has a `time`'],
  'an apply of empty labels':
    [(c) => c.apply(labelled({})), ({ text }) => text.includes('f:labels'), true, false, '`labels: {}`'],
  'an apply after managedFields were cleared':
    [created(async (c) => { await c.patch({ metadata: { managedFields: [{}] } }); return c.apply(object({ ttlSeconds: 600 })); }),
      entries(({ manager }) => manager), ['a', 'before-first-apply'], ['a'], '`before-first-apply`'],
  'aggregated discovery':
    [(c) => c.read('/apis', `${AGGREGATED},application/json`), kind, 'APIGroupDiscoveryList', 'APIGroupList', 'aggregated discovery'],
  'a v1beta1 table':
    [listed('', meta('Table', 'v1beta1')), status, 200, 406, 'v1beta1'],
  'weights in Accept':
    [accept(`application/json;q=0.1,${meta('PartialObjectMetadata')}`), kind, 'PartialObjectMetadata', TYPE.kind, 'weights'],
  'the metadata of a list, asked of an object':
    [accept(meta('PartialObjectMetadataList')), status, 500, 200, 'either of the two metadata'],
  'pretty':
    [created((c) => c.get('pretty=true')), ({ text }) => text.includes('\n  '), true, false, '`pretty`'],
};
