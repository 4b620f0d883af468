// Merges two versions of one policy so that whatever either of them shuts out stays out.
import type { PolicySpec } from '#api';
import { DENY_LISTS, entryText, type ListEntry, type ListName } from '../records/policy-format.js';

type Lists = Partial<Record<ListName, ListEntry[]>>;

/** An absent list of these means the founding key, and an empty one would lock everybody out. */
const FOUNDER_LISTS: ListName[] = ['owners', 'authorities'];
const ALLOW_LISTS: ListName[] = [...FOUNDER_LISTS, 'publishers', 'allowedKeys'];

const textsOf = (list: ListName, entries: ListEntry[] = []): Set<string> =>
  new Set(entries.map((entry) => entryText(list, entry)));

/** Every entry of a policy, such as `revoked name=node-7`. An empty list that allows nothing is one too. */
export function policyEntries(spec: Lists = {}): string[] {
  return [...ALLOW_LISTS, ...DENY_LISTS].flatMap((list) =>
    spec[list]?.length === 0 && ALLOW_LISTS.includes(list)
      ? [`${list} (none)`]
      : [...textsOf(list, spec[list])],
  );
}

function common(
  list: ListName,
  universe: string,
  source: Lists,
  stored: Lists,
): ListEntry[] | undefined {
  const absent = FOUNDER_LISTS.includes(list) ? [universe] : undefined;
  const [ours, theirs] = [source[list] ?? absent, stored[list] ?? absent];
  if (!ours || !theirs) return ours ?? theirs;
  const allowed = textsOf(list, theirs);
  const both = ours.filter((entry) => allowed.has(entryText(list, entry)));
  return both.length === ours.length || (absent && both.length === 0) ? source[list] : both;
}

/**
 * The revocations and withdrawals are those of both sides. Who and what may is as the newer side says,
 * or what both allow if each was changed without knowledge of the other.
 */
export function mergePolicies(
  universe: string,
  source: PolicySpec,
  stored: PolicySpec,
  newer: 'source' | 'stored' | 'both',
): PolicySpec {
  const [base, other]: Lists[] = newer === 'stored' ? [stored, source] : [source, stored];
  const merged: Lists = { ...base };
  for (const list of DENY_LISTS) {
    const known = textsOf(list, merged[list]);
    const more = other?.[list]?.filter((entry) => !known.has(entryText(list, entry))) ?? [];
    if (more.length > 0) merged[list] = [...(merged[list] ?? []), ...more];
  }
  for (const list of newer === 'both' ? ALLOW_LISTS : []) {
    const entries = common(list, universe, source, stored);
    if (entries) merged[list] = entries;
  }
  return merged as PolicySpec;
}
