import type { Caller } from '../../access/caller.js';
import type { Policies } from '../../revocation/policies.js';
import type { Target } from '../../kinds/kind.js';
import type { StoredRecord } from '../../records/stored-format.js';
import type { Found } from '../../registry/plan.js';
import { unreadablePolicy } from '../authenticate.js';
import { localsOf, type ResourceCall } from '../call.js';
import { mediaTypeOf } from './body.js';
import type { WriteRequest } from './request.js';
import { verbFor, type Verb } from './verbs.js';

/** Says what is asked for, and refuses what can be refused without the body. */
export function authorize(call: ResourceCall): Verb {
  const { request, response, kind, caller, name = kind.nameFor(caller) } = call;
  const verb = verbFor(request.method, mediaTypeOf(request));
  localsOf(response).route = verb.name;
  const refusal = kind.refuseWrite(caller, name, verb.name);
  if (refusal) throw refusal;
  return verb;
}

/** The policy may have changed while the body arrived, or while the write waited. */
export function authorizeAgain(
  policies: Policies,
  { call, verb, target }: WriteRequest,
  found: Found,
): Caller {
  const caller = call.reauthenticate();
  const policy = target.kind.isPolicy ? found.item : policies.itemOf(target.universe);
  if (policy?.note.unreadable) throw unreadablePolicy();
  const refusal = target.kind.refuseWrite(caller, target.name, verb.name);
  if (refusal) throw refusal;
  return caller;
}

export function authorizeChange(
  target: Target,
  caller: Caller,
  found: Found,
  next: StoredRecord | undefined,
): void {
  const refusal = target.kind.refuseChange?.(caller, found.record, next, target);
  if (refusal) throw refusal;
}
