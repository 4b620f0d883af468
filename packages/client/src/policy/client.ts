// A universe's policy, and the endpoints that it bears on. An owner need not be a member, so this
// asks nothing of the certificate.
import {
  API_VERSION,
  jsonEqual,
  PLURAL,
  POLICY_KIND,
  POLICY_NAME,
  POLICY_PLURAL,
  type DiscoveryEndpoint,
  type EndpointList,
  type Jwk,
  type PolicySpec,
  type UniversePolicy,
} from '#api';
import type { Connection } from '../http.js';
import { COMMAND_MANAGER, isStale } from '../managers.js';
import { Session, unlessMissing } from '../session.js';

const MAX_RACES = 5;
const COLLECTION = `/apis/${API_VERSION}/${POLICY_PLURAL}`;

async function send<T>(
  connection: Connection,
  request: Parameters<Session['send']>[0],
  onWarning?: (text: string) => void,
): Promise<T> {
  const session = new Session(connection, { onWarning });
  return session.send<T>(request).finally(() => session.close());
}

/** Undefined if the universe has none, or the server knows of no policies. */
export function readPolicy(connection: Connection): Promise<UniversePolicy | undefined> {
  return unlessMissing(send(connection, { path: `${COLLECTION}/${POLICY_NAME}` }));
}

export async function readEndpoints(connection: Connection): Promise<DiscoveryEndpoint[]> {
  return (await send<EndpointList>(connection, { path: `/apis/${API_VERSION}/${PLURAL}` })).items;
}

/** The JWKS as anyone gets it, without a certificate. It is empty if the issuer answers 404. */
export async function readJwks({ certificate, key, ...anonymous }: Connection): Promise<Jwk[]> {
  const request = send<{ keys: Jwk[] }>(anonymous, { path: '/openid/v1/jwks' });
  return (await unlessMissing(request))?.keys ?? [];
}

/** Someone else wrote the policy after it was read, and nothing was changed. */
export class PolicyChanged extends Error {}

/** Replaces exactly the lists that were read, so no revocation is lost. Gives the warnings. */
export async function writePolicy(
  connection: Connection,
  stored: UniversePolicy | undefined,
  spec: PolicySpec,
  dryRun: boolean,
  races: number = 0,
): Promise<string[]> {
  const query = `?fieldManager=${COMMAND_MANAGER}&fieldValidation=Strict${dryRun ? '&dryRun=All' : ''}`;
  const metadata = stored?.metadata ?? { name: POLICY_NAME };
  const request = {
    method: stored ? 'PUT' : 'POST',
    path: `${COLLECTION}${stored ? `/${POLICY_NAME}` : ''}${query}`,
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ apiVersion: API_VERSION, kind: POLICY_KIND, metadata, spec }),
  };
  const warnings: string[] = [];
  try {
    await send(connection, request, (text) => warnings.push(text));
  } catch (error) {
    if (!isStale(error)) throw error;
    // A job that applies the same manifest again can change the version and nothing that matters.
    const latest = await readPolicy(connection);
    if (races < MAX_RACES && stored && jsonEqual(latest?.spec, stored.spec))
      return writePolicy(connection, latest, spec, dryRun, races + 1);
    throw new PolicyChanged('the policy was written meanwhile: run the command again', {
      cause: error,
    });
  }
  return warnings;
}
