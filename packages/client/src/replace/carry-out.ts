// This folder moves a cluster's keys from a leaked credential to a new certificate, while the thief and
// the old publisher go on writing. No step takes one of the cluster's keys out of the JWKS:
//   1. The policy lets the new certificate publish.
//   2. The new certificate sends the keys from their source, and so becomes their sponsor.
//   3. The policy shuts the leaked credential out, which takes out every key that it sponsors.
//   4. The keys are sent again, since the leaked credential could write between 2 and 3.
// Every step can be repeated, so a command that was interrupted is simply run again.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  API_VERSION,
  messageOf,
  PLURAL,
  type DiscoveryEndpoint,
  type Jwk,
  type PolicySpec,
} from '#api';
import { DiscoveryClient } from '../client.js';
import { StatusError } from '../errors.js';
import type { Connection } from '../http.js';
import { sameMaterial, type NamedKey } from '../keys/parse.js';
import { COMMAND_MANAGER } from '../managers.js';
import { PolicyChanged, readJwks, readPolicy, writePolicy } from '../policy/client.js';
import { differenceOf, withEntries } from '../policy/edits.js';
import { Session, unlessMissing } from '../session.js';
import { withoutLeaked, withSuccessor, type Replacement } from './policies.js';

export interface Job {
  replacement: Replacement;
  /** The owner that can log in now, and the one that `replacement.owner` names. They may be the same. */
  owners: [first: Connection, last: Connection];
  /** The new certificate. */
  member: Connection;
  /** The sources' keys, and those of them that the policy permits. */
  keys: NamedKey[];
  expected: NamedKey[];
  addresses: string[] | undefined;
  /** Called once the leaked credential is out. Until then, a second run may need the file that it replaces. */
  saveMember(this: void): void;
}

/** Other replicas follow a change of the policy within a second. */
const [TRIES, PAUSE] = [12, 250];

/** Clears all that could make an endpoint too large for another write, but for its keys. */
const CLEARED = {
  metadata: { labels: null, annotations: null, ownerReferences: null, managedFields: [{}] },
  spec: { addresses: null },
};

const hasStatus = (error: unknown, ...codes: number[]): boolean =>
  error instanceof StatusError && codes.includes(error.code);
const isRefusal = (error: unknown): boolean => hasStatus(error, 401, 403);

/** Tries again after a lost race, and after a refusal by a replica that has an older policy. */
export async function patiently<T>(work: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await work();
    } catch (error) {
      if (tries === TRIES || !(error instanceof PolicyChanged || isRefusal(error))) throw error;
      if (isRefusal(error)) await sleep(PAUSE);
    }
  }
}

async function editPolicy(
  owner: Connection,
  universe: string,
  edit: (spec: PolicySpec) => PolicySpec,
): Promise<void> {
  const stored = await readPolicy(owner);
  const spec = edit(stored?.spec ?? {});
  if (differenceOf(stored?.spec ?? {}, spec, universe).length > 0)
    await writePolicy(owner, stored, spec, false);
}

/** Replaces the member's keys whatever is stored, so no write of a thief's makes this one lose a race. */
async function publish({ member, keys, addresses }: Job): Promise<void> {
  const [client, session] = [new DiscoveryClient(member), new Session(member)];
  const object = `namespaces/${client.namespace}/${PLURAL}/${encodeURIComponent(client.name)}`;
  const patch = (body: object): Promise<unknown> =>
    session.send({
      method: 'PATCH',
      path: `/apis/${API_VERSION}/${object}?fieldManager=${COMMAND_MANAGER}`,
      headers: { 'content-type': 'application/merge-patch+json' },
      body: JSON.stringify(body),
    });
  const apply = (): Promise<DiscoveryEndpoint> =>
    client.register({ oidc: { keys }, addresses }, { fieldManager: COMMAND_MANAGER, force: true });
  try {
    const { spec } = await apply().catch(async (error: unknown) => {
      if (!hasStatus(error, 413, 422)) throw error;
      await unlessMissing(patch(CLEARED));
      return apply();
    });
    // The keys would expire with it. A publisher that wants a ttlSeconds sets it in each round.
    if (spec.ttlSeconds !== undefined) await unlessMissing(patch({ spec: { ttlSeconds: null } }));
  } finally {
    client.close();
    session.close();
  }
}

export function missingIn(jwks: Jwk[], keys: NamedKey[]): NamedKey[] {
  return keys.filter(
    (key) => !jwks.some((each) => each.kid === key.kid && sameMaterial(each, key)),
  );
}

/** Gives the public JWKS as it is at the end. */
export async function carryOut(job: Job): Promise<Jwk[]> {
  const { replacement, owners, member, expected } = job;
  const { target, universe, leaked } = replacement;
  const [first, last] = owners;
  const accept = (spec: PolicySpec): PolicySpec => withSuccessor(spec, replacement);
  // No key may take itself out of the owners, so a leaked CA stays one until its successor removes it.
  const handOver = (spec: PolicySpec): PolicySpec =>
    withEntries(accept(spec), 'owners', [leaked], universe);
  if (first !== last) await patiently(() => editPolicy(first, universe, handOver));

  await patiently(() => editPolicy(last, universe, accept));

  // A job may apply the policy's old manifest at any time, so each try begins by accepting again.
  await patiently(async () => {
    await editPolicy(last, universe, accept);
    await publish(job);
  }).catch((error: unknown) => {
    // A thief can fill the universe or the endpoint, win every race for it, or use up the member's rate.
    // Revoking ends all of those, so none may put it off.
    if (target !== 'publishers' && hasStatus(error, 403, 409, 413, 422, 429)) return;
    const why = `the new certificate cannot publish, so nobody was shut out: ${messageOf(error)}`;
    throw new Error(why, { cause: error });
  });
  await patiently(() =>
    editPolicy(last, universe, (spec) => withoutLeaked(accept(spec), replacement)),
  );

  try {
    for (let tries = 1; ; tries++) {
      await patiently(() => publish(job));
      const jwks = await readJwks(member);
      if (missingIn(jwks, expected).length === 0 || tries === TRIES) return jwks;
      await sleep(PAUSE);
    }
  } catch (error) {
    const why = `what leaked is shut out, but your keys may be out of the JWKS too: ${messageOf(error)}. Publish them at once with the new kubeconfig and --force`;
    throw new Error(why, { cause: error });
  } finally {
    job.saveMember();
  }
}
