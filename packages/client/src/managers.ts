// The command and the library write the same object, each under a field manager of its own, so
// that neither removes what the other sent. In release 0.1.0 both were the command's.
import {
  ABSENT_SINCE,
  isObject,
  type DiscoveryEndpoint,
  type EndpointSpec,
  type ManagedFieldsEntry,
} from '#api';
import { StatusError } from './errors.js';

export const COMMAND_MANAGER = 'discoveryctl';
export const LIBRARY_MANAGER = 'discovery-client';
const OURS = [COMMAND_MANAGER, LIBRARY_MANAGER];

function commandsEntry(object: DiscoveryEndpoint | undefined): ManagedFieldsEntry | undefined {
  return object?.metadata.managedFields?.find(
    ({ manager, operation }) => manager === COMMAND_MANAGER && operation === 'Apply',
  );
}

/** What the command's manager has applied of the spec. Undefined if it has applied nothing at all. */
export function appliedByCommand(
  object: DiscoveryEndpoint | undefined,
): Partial<Record<keyof EndpointSpec, boolean>> | undefined {
  const entry = commandsEntry(object);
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

/**
 * Whether a conflict is only about the command's own annotation, or about a list of keys that the
 * command still owns too. The other manager has then applied what it read, as `kubectl get | kubectl
 * apply` does, and would otherwise keep every later key from being published.
 */
export function isAboutOwnKeys(error: unknown, stored: DiscoveryEndpoint | undefined): boolean {
  if (!(error instanceof StatusError) || error.code !== 409) return false;
  const spec = commandsEntry(stored)?.fieldsV1?.['f:spec'];
  const oidc = isObject(spec) ? spec['f:oidc'] : undefined;
  const own = [`.metadata.annotations.${ABSENT_SINCE}`];
  if (isObject(oidc) && 'f:keys' in oidc) own.push('.spec.oidc.keys');
  const causes = error.status?.details?.causes ?? [];
  return causes.length > 0 && causes.every(({ field = '' }) => own.includes(field));
}

/** The object was written after the version that the request named. */
export function isStale(error: unknown): boolean {
  return conflictsOf(error)?.length === 0;
}
