import { parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser';
import { quote } from '#api';

/**
 * JSON as people edit it, with comments and trailing commas. A repeated name is refused, since the
 * earlier value would be lost. Numbers stay as they are written: a `kid` may have 30 digits.
 */
export function parseEditedJson(text: string): unknown {
  const fault = (offset: number, what: string): Error => {
    const lines = text.slice(0, offset).split(/\r\n?|\n/);
    const place = `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
    return new Error(`it is not valid JSON at ${place}: ${what}`);
  };
  const valueOf = (node: Node | undefined): unknown => {
    const { type, children = [], offset = 0, length = 0 } = node ?? {};
    if (type === 'number') return text.slice(offset, offset + length);
    if (type === 'array') return children.map(valueOf);
    if (type !== 'object') return node?.value;
    const members = new Map<string, unknown>();
    for (const { children: [key, value] = [], offset: start } of children) {
      const name = String(key?.value);
      if (members.has(name)) throw fault(start, `${quote(name)} is repeated`);
      members.set(name, valueOf(value));
    }
    return Object.fromEntries(members);
  };

  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  const [first] = errors;
  if (!first) return valueOf(tree);
  const character = text.codePointAt(first.offset) ?? 0;
  const code = printParseErrorCode(first.error);
  if (character > 0x7e) {
    const name = `U+${character.toString(16).toUpperCase().padStart(4, '0')}`;
    throw fault(first.offset, `${name} stands where plain punctuation or a space belongs`);
  }
  throw fault(
    first.offset,
    code === 'EndOfFileExpected'
      ? 'more follows the document: give each in a file of its own'
      : code.replace(/\B[A-Z]/g, ' $&').toLowerCase(),
  );
}
