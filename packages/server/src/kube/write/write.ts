import type { Policies } from '../../revocation/policies.js';
import type { JwksDiffs } from '../../registry/jwks-diff.js';
import type { Quota } from '../../registry/quota.js';
import type { Registry } from '../../registry/registry.js';
import type { ResourceCall } from '../call.js';
import { guardKeyRemoval } from './key-removal-guard.js';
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
      const live = checkExistence(request, found);
      const draft = edit(request, live);
      checkPreconditions(request, draft, live);
      const managed = draft && updateManagedFields(request, draft, live);
      const next =
        managed && (await registry.complete(target, found, managed, caller, draft.input));
      authorizeChange(target, caller, found, next);
      const keys = await jwksDiffs.of(target, found, next);
      guardKeyRemoval(request, draft, keys);
      const plan = quota.check(target, found, next, keys);
      const stored = await transaction.commit(plan);
      if (stored) return respond(request, caller, draft, plan, stored.revision);
    } catch (error) {
      transaction.reconsider(error);
    }
  }
}
