// One write by whoever has a leaked credential, with any verb, field manager and field.
import { POLICY, policyOf } from '../../support/policy.js';
import { APPLY, signingKey } from '../../support/universe.js';

const MANAGERS = ['discoveryctl', 'discovery-client', 'kubectl', 'nodeup-register', 'thief'];
const ABSENT_SINCE = 'discovery.kops.k8s.io/absent-since';
const OWN_KEYS = [signingKey(), signingKey()];

/** @param wanted Other keys that the thief can sign with. */
function keysFor({ pick }, stored, real, wanted) {
  const own = pick([...OWN_KEYS, ...wanted]);
  const mine = { ...own.jwk, kid: pick([own.kid, own.kid, 'serial-1', undefined]) };
  return pick([
    [...stored, mine],
    [...stored, mine],
    [real.jwk, mine],
    [mine],
    stored,
    [real.jwk],
    [{ ...real.jwk, alg: 'PS256' }, mine],
    [real.jwk, { ...own.jwk, kid: real.kid }],
    [{ ...real.jwk, kid: 'renamed' }, mine],
    [],
  ]);
}

function contentFor(choice, stored, real, wanted) {
  const { chance, pick } = choice;
  const keys = keysFor(choice, stored?.spec.oidc?.keys ?? [], real, wanted);
  const marks = JSON.stringify({ [real.kid]: pick([null, '2001-01-01T00:00:00Z']) });
  return {
    spec: {
      ...(chance(0.85) && { oidc: { keys } }),
      ...(chance(0.3) && { addresses: ['192.0.2.66'] }),
      ...(chance(0.2) && { ttlSeconds: pick([1, 2]) }),
    },
    metadata: {
      ...(chance(0.2) && { labels: { thief: 'yes' } }),
      ...(chance(0.2) && { annotations: { [ABSENT_SINCE]: marks } }),
    },
  };
}

/** Gives what was tried, and the status that it got. */
export async function steal(choice, server, thief, real, wanted) {
  const { chance, pick } = choice;
  const [namespace, manager] = [pick(['default', 'default', 'default', 'other']), pick(MANAGERS)];
  const read = await thief.get(server, { namespace });
  const stored = read.status === 200 ? read.body : undefined;
  const { spec, metadata } = contentFor(choice, stored, real, wanted);
  if (stored && chance(0.3)) metadata.uid = stored.metadata.uid;
  const query = `fieldManager=${manager}`;
  const patch = (body) => thief.patch(server, body, { namespace, query });
  const apply = (name, force) =>
    thief.apply(server, spec, { namespace, metadata, manager: name, query: `&force=${force}` });

  const verbs = {
    apply: () => apply(manager, false),
    force: () => apply(manager, true),
    forceAsThePublisher: () => apply('discoveryctl', true),
    create: () => thief.create(server, spec, { namespace, metadata, query }),
    replace() {
      const body = thief.manifest(spec, {
        ...metadata,
        resourceVersion: stored?.metadata.resourceVersion,
      });
      return thief.request(server, `${thief.path(namespace)}?${query}`, { method: 'PUT', body });
    },
    mergePatch: () => patch({ metadata, spec }),
    jsonPatch: () => patch([{ op: 'add', path: '/spec', value: spec }]),
    renameManagers() {
      const entries = stored?.metadata.managedFields?.slice(0, 1) ?? [];
      const count = pick([1, 63]);
      const managedFields = entries.flatMap((entry) =>
        Array.from({ length: count }, (_, at) => ({ ...entry, manager: manager + (at || '') })),
      );
      return patch({ metadata: { managedFields } });
    },
    delete: () => thief.delete(server, { namespace }),
    writePolicy() {
      const settings = { method: 'PATCH', headers: APPLY, body: policyOf({ revoked: [] }) };
      return thief.request(server, `${POLICY}?${query}&force=true`, settings);
    },
  };
  const verb = pick([...Object.keys(verbs), 'force', 'forceAsThePublisher', 'mergePatch']);
  const { status } = await verbs[verb]();
  const keys = spec.oidc?.keys.map(({ kid, n }) => `${n === real.jwk.n ? 'real' : 'bad'}:${kid}`);
  const content = JSON.stringify({ ...metadata, ...spec, oidc: keys });
  return { status, what: `${verb} ${namespace}/${thief.name} as ${manager} ${content}` };
}
