// The server's warnings that a program acts on. Each names things as JSON strings.
import { tryParseJson } from '#api';

/** What a write of the policy does to the universe. */
export interface Effects {
  keysOut: string[];
  keysBack: string[];
  membersOut: string[];
  /** False if the server had more to say than fits into an answer. */
  complete: boolean;
}

const LISTS = {
  keysOut: 'keys taken out of the JWKS: ',
  keysBack: 'keys brought back into the JWKS: ',
  membersOut: 'members shut out: ',
};
const CUT_SHORT = /^and \d+ more warnings?$/;

function namesIn(list: string): string[] {
  const names = tryParseJson(`[${list}]`);
  // Taking it for an empty list would let a command say that nothing is lost.
  if (!Array.isArray(names)) throw new Error(`the server sent an unreadable list: ${list}`);
  return names.map(String);
}

export function effectsIn(warnings: string[]): { effects: Effects; others: string[] } {
  const named = (prefix: string): string[] =>
    warnings.flatMap((text) => (text.startsWith(prefix) ? namesIn(text.slice(prefix.length)) : []));
  return {
    effects: {
      keysOut: named(LISTS.keysOut),
      keysBack: named(LISTS.keysBack),
      membersOut: named(LISTS.membersOut),
      complete: !warnings.some((text) => CUT_SHORT.test(text)),
    },
    others: warnings.filter((text) => !Object.values(LISTS).some((list) => text.startsWith(list))),
  };
}

/** The `kid` of a key that was written, but that the policy keeps out of the JWKS. */
export function keptOutBy(warning: string): string[] {
  const kid = /^key (".*?") is stored but not published/.exec(warning)?.[1];
  return kid ? namesIn(kid) : [];
}
