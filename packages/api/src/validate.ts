import { z } from 'zod';
import { isObject, own } from './json.js';
import { describeLimit, type Limits } from './limits.js';
import { labelKeyProblem, labelValueProblem, nameProblem, namespaceProblem } from './names.js';
import {
  endpointJsonSchema,
  endpointSchema,
  type EndpointInput,
  type JsonSchema,
} from './schema.js';
import { quote } from './text.js';
import type { StatusCause } from './wire.js';

/**
 * A copy without nulls and without fields that the schema lacks, whose paths go into `unknown`.
 * A value of the wrong type is left for `structureProblems` to name.
 */
export function prune(
  value: unknown,
  unknown: string[],
  schema: JsonSchema = endpointJsonSchema,
  path = '',
): unknown {
  const { items, properties, additionalProperties } = schema;
  if (Array.isArray(value) && items?.properties) {
    return value.map((item, index) => prune(item, unknown, items, `${path}[${index}]`));
  }
  if (!isObject(value)) return value;
  if (additionalProperties) {
    return Object.fromEntries(Object.entries(value).filter(([, member]) => member !== null));
  }
  if (!properties) return value;
  const kept: Record<string, unknown> = {};
  for (const key of Object.keys(value)) {
    const memberSchema = own(properties, key);
    const memberPath = path === '' ? key : `${path}.${key}`;
    if (!memberSchema) unknown.push(memberPath);
    else if (value[key] !== null) kept[key] = prune(value[key], unknown, memberSchema, memberPath);
  }
  return kept;
}

const compiledSchema = z.compile(endpointSchema);

/** Wrong types. The values are never quoted, since one could be key material. */
export function structureProblems(value: unknown): StatusCause[] {
  if (z.validate(compiledSchema, value)) return [];
  return (endpointSchema.safeParse(value).error?.issues ?? []).map(({ path, message, code }) => ({
    reason: code === 'invalid_type' ? 'FieldValueTypeInvalid' : 'FieldValueInvalid',
    field: path
      .map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
      .join('')
      .slice(1),
    message: `Invalid value: ${message.replace(/^Invalid input: /, '')}`,
  }));
}

/** Everything wrong with the content of a well-formed object. */
export function contentProblems(
  { metadata = {}, spec = {} }: EndpointInput,
  limits: Limits,
): StatusCause[] {
  const causes: StatusCause[] = [];
  const check = (field: string, value: string, problem: string | undefined): void => {
    if (problem === undefined) return;
    causes.push({
      reason: 'FieldValueInvalid',
      field,
      message: `Invalid value: ${quote(value)}: ${problem}`,
    });
  };
  const count = (
    field: string,
    list: unknown[] | undefined,
    name: 'maxAddresses' | 'maxKeys',
  ): void => {
    if (!list || list.length <= limits[name]) return;
    const message = `Too many: ${list.length}: ${describeLimit(limits, name)}`;
    causes.push({ reason: 'FieldValueTooMany', field, message });
  };

  const { name = '', namespace = '' } = metadata;
  check('metadata.name', name, nameProblem(name));
  check('metadata.namespace', namespace, namespaceProblem(namespace));
  for (const [key, value] of Object.entries(metadata.labels ?? {})) {
    check('metadata.labels', key, labelKeyProblem(key));
    // The schema library does not look at the value of `__proto__`, which is no valid key either.
    if (key !== '__proto__') check('metadata.labels', value, labelValueProblem(value));
  }
  for (const key of Object.keys(metadata.annotations ?? {})) {
    check('metadata.annotations', key, labelKeyProblem(key.toLowerCase()));
  }
  if (metadata.finalizers?.length) {
    const message = 'Forbidden: finalizers are not supported, because a delete is always immediate';
    causes.push({ reason: 'FieldValueForbidden', field: 'metadata.finalizers', message });
  }
  count('spec.addresses', spec.addresses, 'maxAddresses');
  count('spec.oidc.keys', spec.oidc?.keys, 'maxKeys');
  return causes;
}
