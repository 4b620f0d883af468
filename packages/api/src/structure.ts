// Fits a parsed document to a kind's schema, and lists what does not fit. The limits bound the work
// that a hostile document can cause.
import { isObject, own, type JsonObject } from './json.js';
import { describeLimit, type LimitName, type Limits } from './limits.js';
import type { JsonSchema, ResourceSchema } from './resource.js';
import type { StatusCause } from './wire.js';

/** Validation stops at this many problems, and names no more unknown fields than this. */
export const MAX_PROBLEMS = 20;

export interface Shaped {
  /** Without nulls and unknown fields. It fits the schema unless there are problems. */
  value: unknown;
  /** The paths of fields that the schema lacks. */
  unknown: string[];
  /** The lists and objects that were null. */
  nulls: { field: string; type: string }[];
  /** Values are never quoted, since one could be key material. */
  problems: StatusCause[];
}

export function tooMany(
  field: string,
  count: number,
  limits: Limits,
  limit: LimitName = 'maxEntries',
): StatusCause | undefined {
  if (count <= limits[limit]) return undefined;
  const message = `Too many: ${count}: ${describeLimit(limits, limit)}`;
  return { reason: 'FieldValueTooMany', field, message };
}

function typeOf(value: unknown): string {
  return value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
}

/**
 * Drops nulls and unknown fields in one walk. The walk checks the length of each list and map
 * before it looks inside, and stops at MAX_PROBLEMS.
 */
function prune(document: unknown, { json, listLimits }: ResourceSchema, limits: Limits): Shaped {
  const unknown: string[] = [];
  const nulls: Shaped['nulls'] = [];
  const problems: StatusCause[] = [];
  const report = (problem: StatusCause | undefined): boolean => {
    if (problem && problems.length < MAX_PROBLEMS) problems.push(problem);
    return problem !== undefined;
  };
  const visit = (value: unknown, schema: JsonSchema, field: string): unknown => {
    const { type, items, properties, additionalProperties } = schema;
    if (type === undefined || problems.length === MAX_PROBLEMS) return value;
    if (typeOf(value) !== (type === 'integer' ? 'number' : type)) {
      const message = `Invalid value: expected ${type}, received ${typeOf(value)}`;
      return report({ reason: 'FieldValueTypeInvalid', field, message });
    }
    if (Array.isArray(value)) {
      if (report(tooMany(field, value.length, limits, own(listLimits, field)))) return undefined;
      return value.map((item, index) => visit(item, items ?? {}, `${field}[${index}]`));
    }
    if (!isObject(value)) return value;
    const names = Object.keys(value);
    if (!properties && report(tooMany(field, names.length, limits))) return undefined;
    // A map's names are the client's, and `__proto__` among them must be only a name.
    const kept = (properties ? {} : Object.create(null)) as JsonObject;
    for (const name of names) {
      const child = properties ? own(properties, name) : additionalProperties;
      const path = field === '' ? name : `${field}.${name}`;
      if (child && value[name] !== null) kept[name] = visit(value[name], child, path);
      else if (child?.type === 'array' || child?.type === 'object')
        nulls.push({ field: path, type: child.type });
      if (!child && unknown.length < MAX_PROBLEMS) unknown.push(path);
    }
    return kept;
  };
  return { value: visit(document, json, ''), unknown, nulls, problems };
}

/** Checks the rules that go beyond types, such as ranges and required properties. */
function schemaProblems(value: unknown, schema: ResourceSchema): StatusCause[] {
  if (schema.fits(value)) return [];
  const issues = schema.zod.safeParse(value).error?.issues ?? [];
  return issues.slice(0, MAX_PROBLEMS).map(({ path, message, code }) => ({
    reason: code === 'invalid_type' ? 'FieldValueTypeInvalid' : 'FieldValueInvalid',
    field: path
      .map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
      .join('')
      .slice(1),
    message: `Invalid value: ${message.replace(/^Invalid input: /, '')}`,
  }));
}

export function shape(document: unknown, schema: ResourceSchema, limits: Limits): Shaped {
  const pruned = prune(document, schema, limits);
  return pruned.problems.length > 0
    ? pruned
    : { ...pruned, problems: schemaProblems(pruned.value, schema) };
}
