// What each verb does to the live object. These are pure, since a write may be retried.
import {
  API_VERSION,
  formatTime,
  KIND,
  KOPS_MANAGER,
  LAST_APPLIED,
  quote,
  type DiscoveryEndpoint,
  type EndpointInput,
  type ManagedFieldsEntry,
} from '#api';
import { alreadyExists, ApiError, conflict, invalid, notFound } from '../../errors.js';
import { contentOf } from '../../fields/field-set.js';
import { apply, update, type Conflict, type Owned } from '../../fields/ownership.js';
import type { Change } from '../../registry/writer.js';
import type { Preconditions, WriteOptions } from './options.js';

export function checkPreconditions(
  name: string,
  live: DiscoveryEndpoint | undefined,
  { uid, resourceVersion }: Preconditions,
): void {
  if (uid && uid !== live?.metadata.uid) {
    throw conflict(
      name,
      `Precondition failed: UID in precondition: ${quote(uid)}, UID in object meta: ${quote(live?.metadata.uid ?? '')}`,
    );
  }
  if (!resourceVersion || resourceVersion === live?.metadata.resourceVersion) return;
  if (!live)
    throw conflict(
      name,
      'the object no longer exists; remove metadata.resourceVersion to create it again',
    );
  throw conflict(
    name,
    'the object has been modified; please apply your changes to the latest version and try again',
  );
}

/**
 * An update may replace the managers, which is how kubectl moves to server-side apply, and `[{}]`
 * clears them. As in kube-apiserver, an empty or malformed list leaves them as they are.
 */
function managersFor(
  input: EndpointInput,
  live: DiscoveryEndpoint | undefined,
): ManagedFieldsEntry[] | undefined {
  const sent = input.metadata?.managedFields ?? [];
  if (sent.length === 1 && Object.keys(sent[0] ?? {}).length === 0) return [];
  const wellFormed = ({ operation, fieldsType, manager = '', time }: ManagedFieldsEntry): boolean =>
    (operation === 'Apply' || operation === 'Update') &&
    fieldsType === 'FieldsV1' &&
    /^\P{C}{0,128}$/u.test(manager) &&
    (time === undefined || isTime(time));
  return sent.length > 0 && sent.every(wellFormed) ? sent : live?.metadata.managedFields;
}

/** One malformed time would keep every Go client from listing the universe. */
function isTime(text: string): boolean {
  const time = Date.parse(text);
  return !Number.isNaN(time) && /^\d{4}-/.test(text) && formatTime(time) === text;
}

function replace(
  live: DiscoveryEndpoint | undefined,
  input: EndpointInput,
  { manager }: WriteOptions,
  now: number,
): Owned {
  return update(live ?? {}, input, managersFor(input, live), { manager, time: formatTime(now) });
}

export function createChange(name: string, input: EndpointInput, options: WriteOptions): Change {
  if (input.metadata?.resourceVersion)
    throw new ApiError(400, 'resourceVersion should not be set on objects to be created');
  return (live, now) => {
    if (live) throw alreadyExists(name);
    return replace(live, input, options, now);
  };
}

export function updateChange(name: string, input: EndpointInput, options: WriteOptions): Change {
  return (live, now) => {
    if (!live) throw notFound(name);
    if (!input.metadata?.resourceVersion) {
      const message = 'Required value: must be specified for an update';
      throw invalid(name, [
        { reason: 'FieldValueRequired', field: 'metadata.resourceVersion', message },
      ]);
    }
    checkPreconditions(name, live, input.metadata);
    return replace(live, input, options, now);
  };
}

export function patchChange(
  name: string,
  patch: (live: DiscoveryEndpoint) => EndpointInput,
  options: WriteOptions,
): Change {
  return (live, now) => {
    if (!live) throw notFound(name);
    const input = patch(live);
    checkPreconditions(name, live, input.metadata ?? {});
    return replace(live, input, options, now);
  };
}

export function applyChange(
  name: string,
  config: EndpointInput,
  { manager, force }: WriteOptions,
): Change {
  return (live, now) => {
    // Not the uid: programs written for the kOps server send back whatever they were given.
    checkPreconditions(name, live, { resourceVersion: config.metadata?.resourceVersion });
    const result = apply(live ?? {}, config, { manager, time: formatTime(now) }, force);
    if ('conflicts' in result) throw applyConflict(result.conflicts);
    if (manager === 'kubectl') refreshLastApplied(result, config);
    return {
      ...result,
      registers: manager === KOPS_MANAGER && config.spec?.oidc?.keys !== undefined,
    };
  };
}

/** Keeps the way back to client-side apply open, as kube-apiserver does. */
function refreshLastApplied({ content }: Owned, config: EndpointInput): void {
  const annotations = content.metadata?.annotations;
  if (!annotations?.[LAST_APPLIED] || config.metadata?.annotations?.[LAST_APPLIED]) return;
  const { metadata, spec } = contentOf(config);
  const { name, namespace } = config.metadata ?? {};
  const applied = {
    apiVersion: API_VERSION,
    kind: KIND,
    metadata: { ...metadata, name, namespace },
    spec,
  };
  annotations[LAST_APPLIED] = `${JSON.stringify(applied)}\n`;
}

function applyConflict(conflicts: Conflict[]): ApiError {
  const causes = conflicts.map(({ manager, field }) => ({
    reason: 'FieldManagerConflict',
    message: `conflict with ${quote(manager)}`,
    field,
  }));
  const lines = causes.map(({ message, field }) => `${message}: ${field}`).join('\n');
  const count = `${causes.length} conflict${causes.length === 1 ? '' : 's'}`;
  return new ApiError(409, `Apply failed with ${count}: ${lines}`, { details: { causes } });
}
