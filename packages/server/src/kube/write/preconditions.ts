// What must hold of the live object for a write to go ahead.
import { quote, type Resource } from '#api';
import type { Caller } from '../../access/caller.js';
import { alreadyExists, conflict, invalid, notFound } from '../../errors.js';
import { atRevision } from '../../records/stored-format.js';
import type { Found } from '../../registry/plan.js';
import type { Draft, WriteRequest } from './request.js';
import type { Preconditions } from './write-options.js';

/**
 * Returns the live object, without the field managers of clients that are shut out. An unreadable record
 * has no object, and can be deleted or replaced.
 */
export function checkExistence(
  { verb, target }: WriteRequest,
  { item, record }: Found,
  { rules }: Caller,
): Resource | undefined {
  const exists = verb.name === 'delete' ? item : record;
  if (verb.exists === 'must' && !exists) throw notFound(target);
  if (verb.exists === 'must not' && exists) throw alreadyExists(target);
  if (!record) return undefined;
  const live = atRevision(record.object, item?.revision);
  if (target.kind.standingManagers)
    live.metadata.managedFields = target.kind.standingManagers(record, rules);
  return live;
}

function preconditionsOf({ verb, options }: WriteRequest, draft: Draft | undefined): Preconditions {
  if (!draft) return options.preconditions;
  const { uid, resourceVersion } = draft.input.metadata ?? {};
  // Programs written for the kOps server create and apply whatever uid they were given.
  // In an object, empty means unset. In a delete's options it is a value, and never matches.
  return {
    uid: (verb.exists === 'must' && uid) || undefined,
    resourceVersion: resourceVersion || undefined,
  };
}

export function checkPreconditions(
  request: WriteRequest,
  draft: Draft | undefined,
  live: Resource | undefined,
): void {
  const { verb, target } = request;
  const { uid, resourceVersion } = preconditionsOf(request, draft);
  // Clients retry a 409, which would never cure these two. kube-apiserver answers them with 422.
  const refuse = (field: string, why: string): Error =>
    invalid(target, [{ reason: 'FieldValueInvalid', field, message: `Invalid value: ${why}` }]);
  const replaces = verb.name === 'update' || verb.name === 'patch';
  if (resourceVersion ? replaces && resourceVersion === '0' : verb.name === 'update')
    throw refuse('metadata.resourceVersion', '0: must be specified for an update');
  if (uid !== undefined && uid !== live?.metadata.uid) {
    if (verb.name === 'patch') throw refuse('metadata.uid', `${quote(uid)}: field is immutable`);
    throw conflict(
      target,
      `Precondition failed: UID in precondition: ${quote(uid)}, UID in object meta: ${quote(live?.metadata.uid ?? '')}`,
    );
  }
  if (resourceVersion === undefined || resourceVersion === live?.metadata.resourceVersion) return;
  throw conflict(
    target,
    live
      ? 'the object has been modified; please apply your changes to the latest version and try again'
      : 'the object no longer exists; remove metadata.resourceVersion to create it again',
  );
}
