import type { Target } from '../kinds/kind.js';
import { describeChange } from '../revocation/policy-changes.js';
import type { Log } from '../telemetry/log.js';
import type { JwksDiff, Plan } from './plan.js';

const unlessEmpty = (list: string[]): string[] | undefined => (list.length > 0 ? list : undefined);

export function widenings({ accessChanges }: JwksDiff): string[] {
  return accessChanges.filter(({ widens }) => widens).map(describeChange);
}

/** @param revision Undefined when nobody knows whether the write was stored. */
export function audit(
  log: Log,
  target: Target,
  { found, next, keys }: Plan,
  revision: number | undefined,
): void {
  const { kind, universe, member, keyHash, owner, verb, namespace, name, address } = target;
  log.writeInGroup('info', 'audit', {
    universe,
    cn: member,
    keyHash,
    owner,
    verb,
    object: namespace === undefined ? name : `${namespace}/${name}`,
    revision,
    outcome: revision === undefined ? 'unknown' : 'stored',
    ...kind.keys?.audit(found.record, next, keys),
    keysRetiring: unlessEmpty(keys.retiring),
    changed: kind.accessChanges && keys.accessChanges.map(describeChange),
    widened: kind.accessChanges && widenings(keys),
    address: address || undefined,
  });
}
