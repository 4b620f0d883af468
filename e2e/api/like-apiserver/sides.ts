// This service and a real kube-apiserver, which serves the same resource from a CRD.
import { readFileSync } from 'node:fs';
import { ControlPlane } from '../../support/control-plane.js';
import { Etcd } from '../../support/etcd.js';
import { request } from '../../support/http.js';
import { waitFor } from '../../support/processes.js';
import { Replica } from '../../support/replica.js';
import { API, TYPE, Universe } from '../../support/universe.js';

const [GROUP, VERSION] = TYPE.apiVersion.split('/');

/** The CRD has the schema that the service itself publishes. */
function definitionFrom({ components }) {
  const [, schema] = Object.entries(components.schemas).find(([name]) => name.endsWith(TYPE.kind));
  const openAPIV3Schema = { type: 'object', properties: { spec: schema.properties.spec } };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: {
      name: `discoveryendpoints.${GROUP}`,
      annotations: { 'api-approved.kubernetes.io': 'unapproved, for a test' },
    },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: { kind: TYPE.kind, plural: 'discoveryendpoints' },
      versions: [{ name: VERSION, served: true, storage: true, schema: { openAPIV3Schema } }],
    },
  };
}

/** Gives a function for each side, which sends a request as a client that may write `node`. */
export async function startSides() {
  const [plane, etcd] = await Promise.all([
    ControlPlane.start(['--disable-admission-plugins=NamespaceLifecycle']),
    Etcd.start(),
  ]);
  const replica = await Replica.start([etcd.flag]);
  const member = new Universe().member('node');
  const { token } = JSON.parse(readFileSync(plane.kubeconfig, 'utf8')).users[0].user;

  const ours = (path, settings) => member.request(replica, path, settings);
  const theirs = (path, settings) => {
    const headers = { ...settings?.headers, authorization: `Bearer ${token}` };
    return request(plane, path, { ...settings, headers });
  };
  const input = JSON.stringify(definitionFrom((await ours(`/openapi/v3${API}`)).body));
  await plane.kubectl('create -f -', { input });
  await waitFor('the CRD', async () => (await theirs(`${API}/discoveryendpoints`)).status === 200);
  return { ours, theirs };
}

let namespaces = 0;

/** The verbs, on an object `node` in a new namespace. Both sides get the same namespace. */
export function clientsOf({ ours, theirs }) {
  const namespace = `case-${namespaces++}`;
  const collection = `${API}/namespaces/${namespace}/discoveryendpoints`;
  const item = `${collection}/node`;
  return [theirs, ours].map((raw) => {
    const send = (method, path, body?, type = 'application/json', headers = {}) =>
      raw(path, {
        method,
        body,
        headers: { 'user-agent': 'test/1', ...(body && { 'content-type': type }), ...headers },
      });
    const get = (path, accept) =>
      send('GET', path, undefined, undefined, { accept: accept ?? 'application/json' });
    return {
      send,
      collection,
      item,
      read: get,
      get: (query = '', accept?) => get(`${item}?${query}`, accept),
      list: (query = '', accept?) => get(`${collection}?${query}`, accept),
      create: (body, query = '') => send('POST', `${collection}?${query}`, body),
      update: (body, query = '') => send('PUT', `${item}?${query}`, body),
      apply: (body, query = 'fieldManager=a') =>
        send('PATCH', `${item}?${query}`, body, 'application/apply-patch+yaml'),
      patch: (body, query = '') => {
        const type = `application/${Array.isArray(body) ? 'json' : 'merge'}-patch+json`;
        return send('PATCH', `${item}?${query}`, body, type);
      },
      delete: (body?, query = '') => send('DELETE', `${item}?${query}`, body),
    };
  });
}

/** Their values differ by nature, so only their presence is compared. */
const VARYING = ['uid', 'resourceVersion', 'creationTimestamp', 'time', 'continue'];
/** The wording of errors and help is each server's own, and kube-apiserver sets no lastSeen. */
const IGNORED = ['message', 'description', 'lastSeen'];

/** kube-apiserver names the object in several ways, or not at all, and repeats some causes. */
function detailsOf({ causes = [] }) {
  const distinct = new Set(causes.map(({ reason, field }) => `${reason} ${field}`));
  return distinct.size > 0 ? [...distinct] : undefined;
}

function comparable(key, value) {
  if (IGNORED.includes(key)) return undefined;
  if (VARYING.includes(key)) return value ? 'set' : undefined;
  if (key === 'details') return detailsOf(value);
  // The order follows from the times, which may or may not fall into one second.
  if (key === 'managedFields' && Array.isArray(value))
    return value.toSorted((a, b) =>
      (a.manager + a.operation).localeCompare(b.manager + b.operation),
    );
  return value;
}

/** What a client can tell from an answer. A watch's is the list of its events. */
export function outcomeOf({ status, headers, text }) {
  const parse = (json) => JSON.parse(json, comparable);
  const isJson = headers['content-type']?.startsWith('application/json');
  const body = !isJson
    ? text
    : text.startsWith('{"type":')
      ? text.trim().split('\n').map(parse)
      : text && parse(text);
  return { status, warns: headers.warning !== undefined, body };
}
