// What a write changes in a policy, whether that widens access, and what a manifest may not undo.
//
// A manifest says how the policy looked when someone last edited a file, and a job may apply it at any
// time. So it can take back the revocations that it added itself, and nothing that others shut out.
import type { PolicySpec } from '#api';
import {
  DENY_LISTS,
  entryText,
  type ListEntry,
  type ListName,
  type Origins,
} from '../records/policy-format.js';

const ALLOW_LISTS = ['owners', 'authorities', 'publishers', 'allowedKeys'] as const;
/** Stands for an absent `publishers` or `allowedKeys`, which lets in every member or key. */
const ANY = '(any)';
/** The oldest removals are forgotten first, so that a policy's record stays within its size. */
const MAX_REMOVALS = 256;

export interface ListChange {
  list: ListName;
  /** As `entryText` gives it. */
  entry: string;
  is: 'added' | 'removed';
  widens: boolean;
}

const isDenyList = (list: ListName): boolean => DENY_LISTS.some((each) => each === list);

/** An absent list counts as its default, so no policy and an empty one have the same entries. */
function entriesOf(universe: string, spec: PolicySpec, list: ListName): Set<string> {
  const fallback = list === 'owners' || list === 'authorities' ? universe : ANY;
  const entries: ListEntry[] = spec[list] ?? (isDenyList(list) ? [] : [fallback]);
  return new Set(entries.map((entry) => entryText(list, entry)));
}

export function changesOf(
  universe: string,
  before: PolicySpec = {},
  after: PolicySpec = {},
): ListChange[] {
  return [...ALLOW_LISTS, ...DENY_LISTS].flatMap((list) => {
    const [was, is] = [entriesOf(universe, before, list), entriesOf(universe, after, list)];
    const denies = isDenyList(list);
    const addingWidens = !denies && !was.has(entryText(list, ANY));
    return [
      ...[...is]
        .filter((entry) => !was.has(entry))
        .map((entry): ListChange => ({ list, entry, is: 'added', widens: addingWidens })),
      ...[...was]
        .filter((entry) => !is.has(entry))
        .map((entry): ListChange => ({ list, entry, is: 'removed', widens: denies })),
    ];
  });
}

/** For a warning or an audit line, such as `revoked name=node-7 removed`. */
export function describeChange({ list, entry, is }: ListChange): string {
  if (entry !== entryText(list, ANY)) return `${entry} ${is}`;
  if (is === 'removed') return `${list} set`;
  return `${list} unset, so ${list === 'publishers' ? 'every member may publish' : 'any key may be published'}`;
}

/**
 * The spec that applying a manifest leaves: the wanted one, with every revocation and withdrawal that
 * someone else added. Those are in `kept`.
 */
export function keepOthersDenials(
  before: PolicySpec,
  wanted: PolicySpec,
  isOwn: (list: ListName, entry: string) => boolean,
): { spec: PolicySpec; kept: string[] } {
  const [spec, kept] = [{ ...wanted }, [] as string[]];
  for (const list of DENY_LISTS) {
    const textOf = (entry: ListEntry): string => entryText(list, entry);
    const [had, has]: [ListEntry[], ListEntry[]] = [before[list] ?? [], wanted[list] ?? []];
    const [hadTexts, hasTexts] = [new Set(had.map(textOf)), new Set(has.map(textOf))];
    const others = new Set(
      [...hadTexts].filter((text) => !hasTexts.has(text) && !isOwn(list, text)),
    );
    if (others.size === 0) continue;
    kept.push(...others);
    // In the stored order, so that applying an unchanged manifest changes nothing.
    Object.assign(spec, {
      [list]: [
        ...had.filter((entry) => hasTexts.has(textOf(entry)) || others.has(textOf(entry))),
        ...has.filter((entry) => !hadTexts.has(textOf(entry))),
      ],
    });
  }
  return { spec, kept };
}

/** The changes that would let back in who or what was taken off a list by other means than a manifest. */
export function undoneRemovals(changes: ListChange[], { removed }: Origins): ListChange[] {
  return changes.filter(
    ({ entry, is, widens }) => widens && is === 'added' && removed.includes(entry),
  );
}

/** @param applier Who applied a manifest. Undefined for any other write. */
export function originsAfter(
  before: Origins,
  changes: ListChange[],
  applier: string | undefined,
): Origins {
  const appliers = new Map(before.appliers);
  const removed = new Set(before.removed);
  // When a list is unset, its entries go but nobody is shut out.
  const unset = changes.filter(
    ({ list, entry, is }) => is === 'added' && entry === entryText(list, ANY),
  );
  for (const { list, entry, is } of changes) {
    if (isDenyList(list)) {
      if (is === 'added' && applier !== undefined) appliers.set(entry, applier);
    } else if (is === 'added') {
      removed.delete(entry);
    } else if (applier === undefined && !unset.some((each) => each.list === list)) {
      removed.add(entry);
    }
  }
  return { appliers, removed: [...removed].slice(-MAX_REMOVALS) };
}
