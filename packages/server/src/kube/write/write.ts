// The write path. `write` names every step of every verb, for every kind. Nothing is stored before the
// last step, and each attempt judges the client by the policy as it is at that moment.
import type { Policies } from '../../revocation/policies.js';
import type { JwksDiffs } from '../../registry/jwks-diff.js';
import type { Quota } from '../../registry/quota.js';
import type { Registry } from '../../registry/registry.js';
import type { ResourceCall } from '../call.js';
import { guardKeyRemoval, guardWidening } from './slip-guards.js';
import { respond } from './respond.js';
import { authorize, authorizeAgain, authorizeChange } from './authorize.js';
import { decode, edit } from './decode.js';
import type { WriteReceiver } from './receive.js';
import { updateManagedFields } from './managers.js';
import { checkExistence, checkPreconditions } from './preconditions.js';

export interface WriteParts {
  receiver: WriteReceiver;
  policies: Policies;
  registry: Registry;
  jwksDiffs: JwksDiffs;
  quota: Quota;
}

/** Every create, update, apply, patch and delete, of every kind. */
export async function write(parts: WriteParts, call: ResourceCall): Promise<void> {
  const { receiver, policies, registry, jwksDiffs, quota } = parts;
  const verb = authorize(call);
  using body = await receiver.receive(call, verb);
  const request = decode(call, verb, body);
  const { target } = request;
  using transaction = await registry.begin(target);

  // Again when another replica's write lands first, and once more before a refusal is believed.
  for (;;) {
    try {
      const found = await transaction.read();
      const caller = authorizeAgain(policies, request, found);
      const live = checkExistence(request, found, caller);
      const draft = edit(request, live);
      checkPreconditions(request, draft, live);
      const managed = draft && updateManagedFields(request, draft, live);
      const done =
        managed && (await registry.complete(target, found, managed, caller, draft.input));
      authorizeChange(target, caller, found, done?.record);
      const diff = await jwksDiffs.of(target, found, done?.record);
      guardKeyRemoval(request, draft, diff);
      guardWidening(request, draft, diff);
      const plan = await quota.check(target, found, done?.record, diff);
      const stored = await transaction.commit(plan);
      if (stored) return respond(request, plan, stored.revision, draft, done?.warnings);
    } catch (error) {
      transaction.reconsider(error);
    }
  }
}
