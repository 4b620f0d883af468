// The command and the library write the same object, each under a field manager of its own, so
// that neither removes what the other sent. In release 0.1.0 both were the command's.
import { isObject, type DiscoveryEndpoint, type EndpointSpec } from '#api';
import { StatusError } from './errors.js';

export const COMMAND_MANAGER = 'discoveryctl';
export const LIBRARY_MANAGER = 'discovery-client';
const OURS = [COMMAND_MANAGER, LIBRARY_MANAGER];

/** What the command's manager has applied of the spec. Undefined if it has applied nothing at all. */
export function appliedByCommand(
  object: DiscoveryEndpoint | undefined,
): Partial<Record<keyof EndpointSpec, boolean>> | undefined {
  const entry = object?.metadata.managedFields?.find(
    ({ manager, operation }) => manager === COMMAND_MANAGER && operation === 'Apply',
  );
  if (!entry) return undefined;
  const spec = entry.fieldsV1?.['f:spec'];
  const has = (field: string): boolean => isObject(spec) && `f:${field}` in spec;
  return { oidc: has('oidc'), addresses: has('addresses'), ttlSeconds: has('ttlSeconds') };
}

function conflictsOf(error: unknown): string[] | undefined {
  if (!(error instanceof StatusError) || error.code !== 409) return undefined;
  return (error.status?.details?.causes ?? []).map(({ message }) => message);
}

/**
 * Whether a conflict is only between the command's field manager and the library's. The later of
 * those two writes then wins, without the user having to force it.
 */
export function isOurOwnConflict(error: unknown, manager: string): boolean {
  const conflicts = conflictsOf(error) ?? [];
  const withOurs = (message: string): boolean =>
    OURS.some((name) => message.startsWith(`conflict with "${name}"`));
  return OURS.includes(manager) && conflicts.length > 0 && conflicts.every(withOurs);
}

/** The object was written after the version that the request named. */
export function isStale(error: unknown): boolean {
  return conflictsOf(error)?.length === 0;
}
