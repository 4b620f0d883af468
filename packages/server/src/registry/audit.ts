import type { Target } from '../kinds/kind.js';
import type { Log } from '../telemetry/log.js';
import type { Plan } from './plan.js';

/** @param revision Undefined when nobody knows whether the write was stored. */
export function audit(
  log: Log,
  target: Target,
  { found, next, keys }: Plan,
  revision: number | undefined,
): void {
  const { kind, universe, member, owner, verb, namespace, name, address } = target;
  log.writeInGroup('info', 'audit', {
    universe,
    cn: member,
    owner,
    verb,
    object: namespace === undefined ? name : `${namespace}/${name}`,
    revision,
    outcome: revision === undefined ? 'unknown' : 'stored',
    ...kind.keys?.audit(found.record, next, keys),
    address: address || undefined,
  });
}
