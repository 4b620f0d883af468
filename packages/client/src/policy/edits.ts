// Changes to a policy's lists. No I/O.
import { jsonEqual, type PolicySpec } from '#api';

export const FIELDS = ['owners', 'authorities', 'publishers', 'revoked', 'withdrawnKeys'] as const;

export type Field = (typeof FIELDS)[number];
export type Entry = NonNullable<PolicySpec[Field]>[number];

/** As the commands take and show it, such as `name=node-7`. */
export function entryText(entry: Entry): string {
  return typeof entry === 'string' ? entry : (Object.entries(entry)[0]?.join('=') ?? '');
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
  list.some((each) => jsonEqual(each, entry));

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
  const list = entriesOf(spec, field, universe).filter((each) => !holds(entries, each));
  return { ...spec, [field]: list };
}

/** One line for each entry, and for each list that has none. */
export function policyLines(spec: PolicySpec, universe: string): string[] {
  return FIELDS.flatMap((field) => {
    const texts = entriesOf(spec, field, universe).map(entryText);
    const none =
      field !== 'publishers' ? '(none)' : spec.publishers ? '(nobody)' : '(every member)';
    return (texts.length > 0 ? texts : [none]).map((text) => `${field.padEnd(13)}   ${text}`);
  });
}
