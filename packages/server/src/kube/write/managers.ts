// Which field manager holds which fields after a write.
import {
  formatTime,
  LAST_APPLIED,
  quote,
  type ManagedFieldsEntry,
  type Resource,
  type ResourceInput,
} from '#api';
import { ApiError } from '../../errors.js';
import { contentOf } from '../../managed-fields/field-set.js';
import { apply, update, type Conflict, type Managed } from '../../managed-fields/merge.js';
import type { Draft, WriteRequest } from './request.js';

/** An apply is merged over the live object. Any other write replaces it, and takes what it changes. */
export function updateManagedFields(
  { verb, options, target }: WriteRequest,
  { input }: Draft,
  live: Resource | undefined,
): Managed {
  const { manager, force } = options;
  const yieldsTo = (updater: string, field: string): boolean =>
    target.kind.conflictsWithUpdater?.(manager, updater, field) ?? false;
  const actor = { manager, time: formatTime(Date.now()), yieldsTo };
  const managed =
    verb.name === 'apply'
      ? apply(live ?? {}, input, actor, force)
      : update(live ?? {}, input, managersFor(input, live), actor);
  if ('conflicts' in managed) throw applyConflict(managed.conflicts);
  if (verb.name === 'apply' && manager === 'kubectl') refreshLastApplied(managed, input);
  return managed;
}

/**
 * An update may replace the managers, which is how kubectl moves to server-side apply, and `[{}]`
 * clears them. As in kube-apiserver, an empty or malformed list leaves them as they are.
 */
function managersFor(
  input: ResourceInput,
  live: Resource | undefined,
): ManagedFieldsEntry[] | undefined {
  const sent = input.metadata?.managedFields ?? [];
  if (sent.length === 1 && Object.keys(sent[0] ?? {}).length === 0) return [];
  const wellFormed = ({ operation, fieldsType, manager = '', time }: ManagedFieldsEntry): boolean =>
    (operation === 'Apply' || operation === 'Update') &&
    fieldsType === 'FieldsV1' &&
    /^\P{C}{0,128}$/u.test(manager) &&
    (time === undefined || parseTime(time) !== undefined);
  if (sent.length === 0 || !sent.every(wellFormed)) return live?.metadata.managedFields;
  return sent.map((entry) => ({ ...entry, time: entry.time && parseTime(entry.time) }));
}

/** Any RFC 3339 time, in the one form. A malformed one would keep every Go client from listing the universe. */
function parseTime(text: string): string | undefined {
  const time = Date.parse(text);
  if (Number.isNaN(time) || !/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/.test(text))
    return undefined;
  return /^\d{4}-/.test(formatTime(time)) ? formatTime(time) : undefined;
}

/** Keeps the way back to client-side apply open, as kube-apiserver does. */
function refreshLastApplied({ content }: Managed, config: ResourceInput): void {
  const annotations = content.metadata?.annotations;
  if (!annotations?.[LAST_APPLIED] || config.metadata?.annotations?.[LAST_APPLIED]) return;
  const { metadata, spec } = contentOf(config);
  const { name, namespace } = config.metadata ?? {};
  const applied = {
    apiVersion: config.apiVersion,
    kind: config.kind,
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
