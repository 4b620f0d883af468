import { isObject, tryParseJson, type JsonObject } from './json.js';
import { DEFAULT_LIMITS } from './limits.js';
import { secretIn } from './secret-text.js';
import { surveyJson } from './values.js';

const PRIVATE_PARAMETERS = new Set(['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv']);

export interface PrivateMaterial {
  field: string;
  what: string;
}

interface Position {
  value: unknown;
  step: string | number;
  parent?: Position;
  /**
   * True if the value was parsed from JSON inside a string, whose text has been searched already.
   */
  embedded?: boolean;
}

function fieldOf(position: Position): string {
  let field = '';
  for (let at: Position = position; at.parent; at = at.parent) {
    // What lies inside a string, such as an annotation, is reported as that string.
    if (typeof at.parent.value === 'string') field = '';
    else field = (typeof at.step === 'number' ? `[${at.step}]` : `.${at.step}`) + field;
  }
  return field.replace(/^\./, '');
}

function secretOf(key: JsonObject): string | undefined {
  if (key.kty === 'oct') return 'a symmetric key';
  const parameter = Object.keys(key).find(
    (name) => PRIVATE_PARAMETERS.has(name.toLowerCase()) && key[name] !== null,
  );
  return parameter && `private key material (the JWK member "${parameter}")`;
}

/**
 * Finds private or symmetric keys anywhere in a document: under a misspelt field too, in the name of
 * a field, and in JSON inside a string, since kubectl copies the whole manifest into an annotation.
 * The field that it reports has only names that were found clean.
 */
export function findPrivateMaterial(
  document: unknown,
  maxValues: number = DEFAULT_LIMITS.maxValues,
): PrivateMaterial | undefined {
  const queue: Position[] = [{ value: document, step: '' }];
  let valuesLeft = maxValues;
  const embeddedJson = (text: string): unknown => {
    if (valuesLeft <= 0 || !/^\s*[[{]/.test(text)) return undefined;
    // A parse that fails costs as much as many values.
    valuesLeft -= 100 + surveyJson(text, { values: valuesLeft, depth: Infinity }).values;
    return valuesLeft > 0 ? tryParseJson(text) : undefined;
  };
  for (const parent of queue) {
    const { value, embedded } = parent;
    let what: string | undefined;
    if (typeof value === 'string' && !embedded) {
      what = secretIn(value);
      const inner = what ? undefined : embeddedJson(value);
      if (inner) queue.push({ value: inner, step: '', parent, embedded: true });
    } else if (Array.isArray(value)) {
      for (let step = 0; step < value.length; step++)
        queue.push({ value: value[step], step, parent, embedded });
    } else if (isObject(value)) {
      what = 'kty' in value || parent.parent?.step === 'keys' ? secretOf(value) : undefined;
      for (const step of Object.keys(value)) {
        if (!embedded) what ??= secretIn(step);
        queue.push({ value: value[step], step, parent, embedded });
      }
    }
    if (what) return { field: fieldOf(parent), what };
  }
  return undefined;
}
