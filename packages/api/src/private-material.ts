import { isObject, tryParseJson, type JsonObject } from './json.js';

const PRIVATE_MEMBERS = new Set(['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv']);
const PRIVATE_PEM = /-----BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY/;

export interface PrivateMaterial {
  field: string;
  what: string;
}

interface Place {
  value: unknown;
  step: string | number;
  parent?: Place;
}

function fieldOf(place: Place): string {
  let field = '';
  for (let at: Place = place; at.parent; at = at.parent) {
    // What lies inside a string, such as an annotation, is reported as that string.
    if (typeof at.parent.value === 'string') field = '';
    else field = (typeof at.step === 'number' ? `[${at.step}]` : `.${at.step}`) + field;
  }
  return field.replace(/^\./, '');
}

function secretOf(key: JsonObject): string | undefined {
  if (key.kty === 'oct') return 'a symmetric key';
  const member = Object.keys(key).find(
    (name) => PRIVATE_MEMBERS.has(name.toLowerCase()) && key[name] !== null,
  );
  return member && `private key material (the JWK member "${member}")`;
}

/**
 * Finds private or symmetric keys anywhere in a document: under a misspelt field too, and in JSON
 * inside a string, since kubectl copies the whole manifest into an annotation.
 */
export function findPrivateMaterial(document: unknown): PrivateMaterial | undefined {
  const queue: Place[] = [{ value: document, step: '' }];
  for (const place of queue) {
    const { value } = place;
    if (typeof value === 'string') {
      if (PRIVATE_PEM.test(value)) return { field: fieldOf(place), what: 'a PEM private key' };
      if (/^\s*[[{]/.test(value) && /"\s*:/.test(value)) {
        queue.push({ value: tryParseJson(value), step: '', parent: place });
      }
    } else if (Array.isArray(value)) {
      value.forEach((item: unknown, step) => queue.push({ value: item, step, parent: place }));
    } else if (isObject(value)) {
      const what = 'kty' in value || place.parent?.step === 'keys' ? secretOf(value) : undefined;
      if (what) return { field: fieldOf(place), what };
      for (const step of Object.keys(value))
        queue.push({ value: value[step], step, parent: place });
    }
  }
  return undefined;
}
