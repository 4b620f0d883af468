// This folder is the client's side of a universe's policy: reading what a person typed (entries.ts),
// changing the lists (this file), writing the result (client.ts) and saying what
// that did (effects.ts). An edit adds or removes only the entries that it names, so a list becomes
// absent, which can mean "anyone", only through an explicit reset. This file does no I/O.
import type { PolicySpec } from '#api';

export const FIELDS = [
  'owners',
  'authorities',
  'publishers',
  'revoked',
  'withdrawnKeys',
  'allowedKeys',
] as const;

export type Field = (typeof FIELDS)[number];
export type Entry = NonNullable<PolicySpec[Field]>[number];

/** How a list is shown when it is absent and when it is empty, if those differ. */
const WITHOUT_ENTRIES: Partial<Record<Field, { absent: string; empty: string }>> = {
  publishers: { absent: '(every member)', empty: '(nobody)' },
  allowedKeys: { absent: '(any key)', empty: '(no key)' },
};

/**
 * An entry as the commands take and show it, such as `name=node-7`. Go clients send the unused fields
 * as empty strings, and the server ignores those, so two entries are the same if their texts are.
 */
export function entryText(entry: Entry): string {
  if (typeof entry === 'string') return entry;
  const set = Object.entries(entry).find(([, value]) => value);
  return set?.join('=') ?? '';
}

/** With the default spelled out, or adding an owner or a CA would drop the founding key. */
export function entriesOf(spec: PolicySpec, field: Field, universe: string): Entry[] {
  return spec[field] ?? (field === 'owners' || field === 'authorities' ? [universe] : []);
}

/** A name in a policy is exact, or ends with a * that stands for anything. */
export function nameMatches(pattern: string, name: string): boolean {
  return pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
}

export const holds = (list: Entry[], entry: Entry): boolean =>
  list.some((each) => entryText(each) === entryText(entry));

export function withEntries(
  spec: PolicySpec,
  field: Field,
  entries: Entry[],
  universe: string,
): PolicySpec {
  const list = [...entriesOf(spec, field, universe)];
  for (const entry of entries) if (!holds(list, entry)) list.push(entry);
  return { ...spec, [field]: list };
}

export function withoutEntries(
  spec: PolicySpec,
  field: Field,
  entries: Entry[],
  universe: string,
): PolicySpec {
  const before = entriesOf(spec, field, universe);
  const list = before.filter((each) => !holds(entries, each));
  // An absent list must not become an empty one, which would shut everything out.
  return list.length === before.length ? spec : { ...spec, [field]: list };
}

/** One line for each entry, and for each list that has none. */
export function policyLines(spec: PolicySpec, universe: string): string[] {
  return FIELDS.flatMap((field) => {
    const texts = entriesOf(spec, field, universe).map(entryText);
    const none = WITHOUT_ENTRIES[field]?.[spec[field] ? 'empty' : 'absent'] ?? '(none)';
    return (texts.length > 0 ? texts : [none]).map((text) => `${field.padEnd(13)}   ${text}`);
  });
}

/** The lines that a change removes, each after a `-`, and those that it adds, each after a `+`. */
export function differenceOf(before: PolicySpec, after: PolicySpec, universe: string): string[] {
  const only = (spec: PolicySpec, other: PolicySpec, sign: string): string[] => {
    const known = new Set(policyLines(other, universe));
    const lines = policyLines(spec, universe).filter((line) => !known.has(line));
    return lines.map((line) => `${sign} ${line}`);
  };
  return [...only(before, after, '-'), ...only(after, before, '+')];
}

/** The owners that a change drops as authorities or revokes. Neither takes away an owner's rights. */
export function ownersShutOut(before: PolicySpec, after: PolicySpec, universe: string): string[] {
  const has = (spec: PolicySpec, field: Field, entry: Entry): boolean =>
    holds(entriesOf(spec, field, universe), entry);
  return (after.owners ?? [universe]).filter(
    (key) =>
      (has(before, 'authorities', key) && !has(after, 'authorities', key)) ||
      (has(after, 'revoked', { key }) && !has(before, 'revoked', { key })),
  );
}
