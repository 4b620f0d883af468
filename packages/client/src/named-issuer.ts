// The issuer URLs that the service's operator has given to a universe, beside its usual one.
import { StatusError } from './errors.js';
import type { Connection } from './http.js';
import { Session } from './session.js';

export interface IssuerNames {
  issuers: string[];
  /** Whether the URL that was asked about is the name of another universe on this service. */
  ofAnotherUniverse: boolean;
}

/** The connection is a member's or an owner's. A release before 0.3.0 lacks the route, and has no names. */
export async function issuerNames(
  connection: Connection,
  about?: string,
  signal?: AbortSignal,
): Promise<IssuerNames> {
  const session = new Session(connection, { signal });
  const query = about === undefined ? '' : `?url=${encodeURIComponent(about)}`;
  try {
    const answer = await session.send<Partial<IssuerNames>>({ path: `/issuers${query}` });
    return { issuers: answer.issuers ?? [], ofAnotherUniverse: answer.ofAnotherUniverse === true };
  } catch (error) {
    if (error instanceof StatusError && [403, 404].includes(error.code))
      return { issuers: [], ofAnotherUniverse: false };
    throw error;
  } finally {
    session.close();
  }
}

export async function namedIssuers(
  connection: Connection,
  signal?: AbortSignal,
): Promise<string[]> {
  return (await issuerNames(connection, undefined, signal)).issuers;
}
