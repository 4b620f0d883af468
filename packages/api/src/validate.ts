import { oversizedMembers } from './keys.js';
import { labelKeyProblem, labelValueProblem, nameProblem, namespaceProblem } from './names.js';
import type { EndpointInput } from './schema.js';
import { MAX_PROBLEMS } from './structure.js';
import { quote } from './text.js';
import type { StatusCause } from './wire.js';

/** What is wrong with the content of a well-formed object. */
export function contentProblems({ metadata = {}, spec = {} }: EndpointInput): StatusCause[] {
  const causes: StatusCause[] = [];
  const check = (field: string, value: string, problem: string | undefined): void => {
    if (problem === undefined || causes.length >= MAX_PROBLEMS) return;
    causes.push({
      reason: 'FieldValueInvalid',
      field,
      message: `Invalid value: ${quote(value)}: ${problem}`,
    });
  };

  const { name = '', namespace = '' } = metadata;
  check('metadata.name', name, nameProblem(name));
  check('metadata.namespace', namespace, namespaceProblem(namespace));
  for (const [key, value] of Object.entries(metadata.labels ?? {})) {
    check('metadata.labels', key, labelKeyProblem(key));
    check('metadata.labels', value, labelValueProblem(value));
  }
  for (const key of Object.keys(metadata.annotations ?? {})) {
    check('metadata.annotations', key, labelKeyProblem(key.toLowerCase()));
  }
  if (metadata.finalizers?.length) {
    const message = 'Forbidden: finalizers are not supported, because a delete is always immediate';
    causes.push({ reason: 'FieldValueForbidden', field: 'metadata.finalizers', message });
  }
  for (const [index, key] of (spec.oidc?.keys ?? []).entries()) {
    for (const [member, limit] of oversizedMembers(key)) {
      const message = `Too long: may not be more than ${limit} bytes`;
      causes.push({
        reason: 'FieldValueTooLong',
        field: `spec.oidc.keys[${index}].${member}`,
        message,
      });
    }
  }
  return causes.slice(0, MAX_PROBLEMS);
}
