export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Reads a property without looking at the prototype, since `constructor` is a valid label. */
export function own<T>(object: Record<string, T> | undefined, key: string): T | undefined {
  return object !== undefined && Object.hasOwn(object, key) ? object[key] : undefined;
}

/**
 * `{ ...object, ...added }` for a busy path. On Node 20 a spread that adds properties gives each
 * result a shape of its own, which slows all the code that reads it.
 */
export function withProperties<T extends object, M extends object>(object: T, added: M): T & M {
  return Object.assign({}, object, added);
}

/** Whether two JSON values are equal, whatever the order of their properties. */
export function jsonEqual(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  // Plain loops, since a write compares its keys several times, and closures would triple the cost.
  if (Array.isArray(a) && Array.isArray(b)) {
    if (a.length !== b.length) return false;
    for (let at = 0; at < a.length; at++) if (!jsonEqual(a[at], b[at])) return false;
    return true;
  }
  if (!isObject(a) || !isObject(b)) return false;
  const keys = Object.keys(a);
  if (keys.length !== Object.keys(b).length) return false;
  for (const key of keys) if (!jsonEqual(a[key], own(b, key))) return false;
  return true;
}

/** Undefined when the text is not JSON. The parser's own message is dropped: it quotes the input. */
export function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
