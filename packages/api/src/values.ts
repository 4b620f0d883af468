// The cost of working on a document grows with its number of values. These functions count the
// values in its text, so that a document with too many is refused before a parser builds them.

export interface Survey {
  values: number;
  depth: number;
}

const [QUOTE, BACKSLASH, COMMA] = [0x22, 0x5c, 0x2c];
/** `[` and `{` differ only in this bit, and so do `]` and `}`. */
const CURLY = 0x20;

/** Counts the values of a JSON text. It stops early once it has found more than `enough`. */
export function surveyJson(text: string, enough: Survey): Survey {
  const found = { values: 1, depth: 0 };
  for (let at = 0, open = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++)
        if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if ((code | CURLY) === 0x7d) {
      open--;
    } else if (code === COMMA || (code | CURLY) === 0x7b) {
      if (code !== COMMA) found.depth = Math.max(found.depth, ++open);
      if (++found.values > enough.values || found.depth > enough.depth) break;
    }
  }
  return found;
}

/**
 * Counts the marks at which a YAML parser starts a value, a line or an escape, up to one more than
 * `enough`. Only a parser could tell which of them are inside text, so all count.
 */
export function countYamlMarks(text: string, enough: number): number {
  const mark = /\r\n?|[\n,[{\\]|[-?][ \t]|''/g;
  let count = 0;
  while (count <= enough && mark.test(text)) count++;
  return count;
}
