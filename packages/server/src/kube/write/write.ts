import type { KeyEffects } from '../../registry/key-effect.js';
import type { Quota } from '../../registry/quota.js';
import type { Registry } from '../../registry/registry.js';
import { PATIENCE, type ResourceCall } from '../call.js';
import { refuseAccidents } from './accidents.js';
import { answer } from './answer.js';
import { authorize } from './authorize.js';
import { decode, edit } from './decode.js';
import type { Intake } from './intake.js';
import { assignOwners } from './managers.js';
import { checkExistence, checkPreconditions } from './preconditions.js';

export interface WriteParts {
  intake: Intake;
  registry: Registry;
  keyEffects: KeyEffects;
  quota: Quota;
}

/** Every create, update, apply, patch and delete, of every kind. */
export async function write(parts: WriteParts, call: ResourceCall): Promise<void> {
  const { intake, registry, keyEffects, quota } = parts;
  const { verb, target } = authorize(call);
  using body = await intake.receive(call, verb);
  const request = decode(call, verb, target, body.parsed);
  const { dryRun, manager } = request.options;

  using transaction = await registry.begin(target, {
    dryRun,
    deadline: body.receivedAt + PATIENCE,
  });
  // Again when another replica's write lands first, and once more before a refusal is believed.
  for (;;) {
    try {
      const found = await transaction.read();
      const now = Date.now();
      const live = checkExistence(request, found);
      const draft = edit(request, live);
      checkPreconditions(request, draft, live);
      const next =
        draft &&
        (await registry.complete(target, found, assignOwners(request, draft, live, now), {
          verb: verb.name,
          manager,
          sent: draft.input,
          now,
          dryRun,
        }));
      const keys = await keyEffects.of(target, found, next);
      refuseAccidents(request, draft, keys);
      const plan = quota.admit(target, found, next, keys);
      const stored = await transaction.commit(plan);
      if (stored) return answer(request, plan, stored.revision, draft?.warnings ?? []);
    } catch (error) {
      transaction.reconsider(error);
    }
  }
}
