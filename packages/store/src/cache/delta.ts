// Writes a short text as copies from a model that is like it, or from its own start, and what is
// left. zlib with a dictionary does the same, but sets up a native stream for each call, and the
// cache reads a value far too often for that.

/** Starts a copy. Three characters below 256 follow: the start, in two, and the length. */
const COPY = '\0';
const MIN_COPY = 12;
/** V8 builds tables for a longer one, which costs more than the search. */
const PROBE = 6;
const MAX_COPY = 255;
const MAX_TEXT = 4096;
/** Bounds the work on a text that is not like the model. */
const MAX_SEARCHES = 200;

/** Undefined if the text cannot be written this way. Copies start after quotes, which suits JSON. */
export function toDelta(text: string, model: string): string | undefined {
  if (Math.max(text.length, model.length) > MAX_TEXT || text.includes(COPY)) return undefined;
  const parts: string[] = [];
  let done = 0;
  for (let at = 0, searches = 0; at < text.length && searches < MAX_SEARCHES; searches++) {
    const probe = text.slice(at, at + PROBE);
    // Either may match only briefly, so both are tried.
    const [inModel, inText] = [model.indexOf(probe), text.indexOf(probe)];
    const fromModel = inModel < 0 ? 0 : matchLength(model, inModel, text, at);
    const fromText = Math.min(at - inText, inText < at ? matchLength(text, inText, text, at) : 0);
    const length = Math.max(fromModel, fromText);
    if (length >= MIN_COPY) {
      const start = fromModel === length ? inModel : model.length + inText;
      parts.push(text.slice(done, at), COPY + String.fromCharCode(start >> 8, start & 255, length));
      at = done = at + length;
    } else {
      at = text.indexOf('"', at) + 1 || text.length;
    }
  }
  parts.push(text.slice(done));
  return parts.join('');
}

function matchLength(source: string, from: number, text: string, at: number): number {
  const most = Math.min(MAX_COPY, source.length - from, text.length - at);
  let length = 0;
  while (length < most && source.charCodeAt(from + length) === text.charCodeAt(at + length))
    length++;
  return length;
}

export function fromDelta(delta: string, model: string): string {
  let [text, done] = ['', 0];
  for (let at = delta.indexOf(COPY); at >= 0; at = delta.indexOf(COPY, done)) {
    text += delta.slice(done, at);
    const start = (delta.charCodeAt(at + 1) << 8) | delta.charCodeAt(at + 2);
    const [source, from] = start < model.length ? [model, start] : [text, start - model.length];
    text += source.slice(from, from + delta.charCodeAt(at + 3));
    done = at + 4;
  }
  return text + delta.slice(done);
}
