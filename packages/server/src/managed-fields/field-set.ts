// An object as a flat map of fields, and sets of fields in Kubernetes' `fieldsV1` notation.
import { isObject, own, type ResourceInput, type JsonObject } from '#api';

/** A path with its steps joined by a newline, which no valid label or annotation key holds. */
export type Field = string;

/** A scalar or a whole list is one field. A map is a field too, with the value MAP. */
export type Fields = Map<Field, unknown>;

export const MAP = Symbol('map');

/**
 * The part of an object that managers can own: not its identity, nor what the server sets,
 * which in any kind's spec is `lastSeen`.
 */
export type Content = Pick<ResourceInput, 'metadata' | 'spec'>;

const SEPARATOR = '\n';
const DEEPEST = 8;

export function contentOf({ metadata = {}, spec }: ResourceInput): Content {
  const { generateName, labels = {}, annotations = {}, ownerReferences = [] } = metadata;
  const { lastSeen, ...owned } = (spec ?? {}) as JsonObject;
  const kept: NonNullable<Content['metadata']> = {};
  if (generateName) kept.generateName = generateName;
  if (Object.keys(labels).length > 0) kept.labels = labels;
  if (Object.keys(annotations).length > 0) kept.annotations = annotations;
  if (ownerReferences.length > 0) kept.ownerReferences = ownerReferences;
  return spec === undefined ? { metadata: kept } : { metadata: kept, spec: owned };
}

/** Parents come before their children. `metadata` itself belongs to nobody. */
export function flatten(object: ResourceInput): Fields {
  const fields: Fields = new Map();
  const visit = (map: JsonObject, prefix: string): void => {
    for (const [key, value] of Object.entries(map)) {
      fields.set(prefix + key, isObject(value) ? MAP : value);
      if (isObject(value)) visit(value, prefix + key + SEPARATOR);
    }
  };
  visit(contentOf(object), '');
  fields.delete('metadata');
  return fields;
}

function descend(root: JsonObject, steps: string[]): JsonObject {
  return steps.reduce((map, step) => (own(map, step) ?? (map[step] = {})) as JsonObject, root);
}

export function unflatten(fields: Fields): Content {
  const content: JsonObject = {};
  for (const [field, value] of fields) {
    const steps = field.split(SEPARATOR);
    if (value === MAP) descend(content, steps);
    else descend(content, steps.slice(0, -1))[steps.at(-1) ?? ''] = value;
  }
  return content;
}

/** Empty for a field at the top. */
export function parentOf(field: Field): Field {
  return field.slice(0, Math.max(0, field.lastIndexOf(SEPARATOR)));
}

/** As conflict messages write it: `.spec.addresses`. */
export function displayField(field: Field): string {
  return `.${field.replaceAll(SEPARATOR, '.')}`;
}

export function encodeFields(set: ReadonlySet<Field>): JsonObject {
  const root: JsonObject = {};
  const parents = new Set([...set].map(parentOf));
  for (const field of [...set].sort()) {
    const node = descend(
      root,
      field.split(SEPARATOR).map((step) => `f:${step}`),
    );
    if (parents.has(field)) node['.'] = {};
  }
  return root;
}

export function decodeFields(fieldsV1: JsonObject): Set<Field> {
  const set = new Set<Field>();
  const visit = (node: JsonObject, steps: string[]): void => {
    const children = Object.entries(node).filter(([key]) => key.startsWith('f:'));
    if (steps.length > 0 && (children.length === 0 || '.' in node)) set.add(steps.join(SEPARATOR));
    if (steps.length === DEEPEST) return;
    for (const [key, child] of children)
      if (isObject(child)) visit(child, [...steps, key.slice(2)]);
  };
  visit(fieldsV1, []);
  return set;
}
