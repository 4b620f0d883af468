// The `Warning` headers of an answer: how the server writes them, and how a client reads them.
// kubectl shows them to people, and discoveryctl reports from them what a write did, so released
// clients depend on the wording. Whatever a member has named its keys, a list decodes to the names
// that were encoded, or the answer says that it is incomplete.
import { tryParseJson } from './json.js';
import { quote, shorten } from './text.js';

/**
 * The lists that a write can report, each with the heading of its lines, in the order in which they
 * are sent. A client shows the lines of a list that it does not know as plain warnings.
 */
export const WARNING_LISTS = {
  keysOut: 'keys taken out of the JWKS',
  keysBack: 'keys brought back into the JWKS',
  membersOut: 'members shut out',
  widened: 'access widened',
  keysRetiring: 'keys that will leave the JWKS when their grace period ends',
  notLifted: 'kept, because an apply cannot lift what someone else added',
  unmatched: 'new entries that match no stored client or key',
  fieldsDropped: 'fields dropped, because a client that is shut out wrote them',
} as const;

export type WarningList = keyof typeof WARNING_LISTS;
export type WarningLists = Record<WarningList, string[]>;

/** What a write does to the universe. */
export interface Effects extends WarningLists {
  /** False if the server had more to say than fits into an answer. */
  complete: boolean;
}

const LIST_NAMES = Object.keys(WARNING_LISTS) as WarningList[];

/** Clients refuse an answer whose headers pass 16 KiB. */
const MAX_TOTAL_LENGTH = 13_000;
/** `quote` keeps 260 characters, and each takes at most 6 here, so no line of a list is ever cut. */
const MAX_TEXT_LENGTH = 2000;
/** A list goes on in a new line when the next name would take it past this length. */
const LIST_LINE_LENGTH = 400;

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
const HEADER_VALUE = new RegExp(`299 - (${QUOTED})`, 'g');
const KEPT_OUT = new RegExp(`^key (${QUOTED}) is stored but not published`);
const CUT_SHORT = /^and \d+ more warnings?$/;

/** A header holds only printable ASCII. JSON reads these escapes back as the characters. */
function toAscii(text: string): string {
  return text.replace(/[^ -~]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function headerValue(text: string): string {
  return `299 - "${shorten(toAscii(text), MAX_TEXT_LENGTH).replace(/["\\]/g, '\\$&')}"`;
}

function linesOf(heading: string, names: readonly string[]): string[] {
  const lines: string[] = [];
  for (const name of names) {
    const item = toAscii(quote(name));
    const line = lines.at(-1);
    if (line && line.length + item.length < LIST_LINE_LENGTH)
      lines[lines.length - 1] = `${line}, ${item}`;
    else lines.push(`${heading}: ${item}`);
  }
  return lines;
}

/**
 * The values of an answer's `Warning` headers: first the lists, then the plain texts. When they do
 * not all fit, each list and the texts get one line in turn, so that a member's long `kid`s cannot
 * crowd out another list. A last value then counts the lines that were left out.
 */
export function encodeWarnings(
  texts: readonly string[],
  lists: Partial<WarningLists> = {},
): string[] {
  const lines: { text: string; rank: number; value: string }[] = [];
  const add = (text: string, rank: number): number => lines.push({ text, rank, value: '' });
  for (const name of LIST_NAMES) linesOf(WARNING_LISTS[name], lists[name] ?? []).forEach(add);
  texts.forEach(add);
  let length = 0;
  for (const line of lines.toSorted((a, b) => a.rank - b.rank)) {
    const value = headerValue(line.text);
    length += 'Warning: \r\n'.length + value.length;
    if (length > MAX_TOTAL_LENGTH) break;
    line.value = value;
  }
  const values = lines.map(({ value }) => value).filter(Boolean);
  const omitted = lines.length - values.length;
  return omitted > 0 ? [...values, headerValue(`and ${omitted} more warnings`)] : values;
}

/** The texts in an answer's `Warning` headers, which Node joins with commas. */
export function decodeWarnings(header: string = ''): string[] {
  return [...header.matchAll(HEADER_VALUE)].map(([, quoted = '']) =>
    quoted.slice(1, -1).replace(/\\(.)/g, '$1'),
  );
}

function namesIn(list: string): string[] {
  const names = tryParseJson(`[${list}]`);
  // Taking it for an empty list would let a command say that nothing is lost.
  if (!Array.isArray(names)) throw new Error(`the server sent an unreadable list: ${list}`);
  return names.map(String);
}

/** Sorts decoded warnings into the lists, and the other texts, which are for people. */
export function effectsIn(warnings: readonly string[]): { effects: Effects; others: string[] } {
  const lists = Object.fromEntries(
    LIST_NAMES.map((name) => [name, [] as string[]]),
  ) as WarningLists;
  const others: string[] = [];
  for (const text of warnings) {
    const name = LIST_NAMES.find((each) => text.startsWith(`${WARNING_LISTS[each]}: `));
    if (name) lists[name].push(...namesIn(text.slice(`${WARNING_LISTS[name]}: `.length)));
    else others.push(text);
  }
  return { effects: { ...lists, complete: !others.some((text) => CUT_SHORT.test(text)) }, others };
}

/** The warning for a key that was written, but that the policy keeps out of the JWKS. */
export function keptOutWarning(kid: string, reason: string): string {
  return `key ${quote(kid)} is stored but not published: ${reason}`;
}

/** The `kid` that a `keptOutWarning` names. Any other warning gives an empty list. */
export function keptOutBy(warning: string): string[] {
  const kid = KEPT_OUT.exec(warning)?.[1];
  return kid ? namesIn(kid) : [];
}
