import { certificate } from './certificates.js';
import { API, APPLY, Member, TYPE } from './universe.js';

export const POLICIES = `${API}/universepolicies`;
export const POLICY = `${POLICIES}/default`;

export const policyOf = (spec) => ({
  ...TYPE,
  kind: 'UniversePolicy',
  metadata: { name: 'default' },
  spec,
});

/** A client that writes the policy. `id` is the ID of its key. */
export class Owner extends Member {
  get id() {
    return this.chain[0].id;
  }

  set(server, spec, query = '') {
    const settings = { method: 'PATCH', headers: APPLY, body: policyOf(spec) };
    return this.request(server, `${POLICY}?fieldManager=test${query}`, settings);
  }
}

export const founderOf = (universe) => new Owner(universe, 'test CA', [universe.ca]);

/** A key that no CA knows, in a certificate of its own making. */
export const offlineOwner = (universe, settings = {}) =>
  new Owner(universe, 'owner', [certificate({ cn: 'owner', ...settings })]);

/** The lists in an answer's warnings, by what they start with. */
export function listed({ headers }, what) {
  const warnings = [...(headers.warning ?? '').matchAll(/299 - ("(?:[^"\\]|\\.)*")/g)].map(
    ([, text]) => JSON.parse(text),
  );
  return warnings
    .filter((text) => text.startsWith(`${what}: `))
    .flatMap((text) => JSON.parse(`[${text.slice(what.length + 2)}]`));
}

export const takenOut = (answer) => listed(answer, 'keys taken out of the JWKS');
export const broughtBack = (answer) => listed(answer, 'keys brought back into the JWKS');
