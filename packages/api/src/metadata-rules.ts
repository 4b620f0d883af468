import { labelKeyProblem, labelValueProblem, nameProblem, namespaceProblem } from './names.js';
import type { ObjectMeta } from './resource.js';
import { MAX_PROBLEMS } from './structure.js';
import { quote } from './text.js';
import type { StatusCause } from './wire.js';

/** What is wrong with well-formed metadata. */
export function metadataProblems(metadata: ObjectMeta): StatusCause[] {
  const causes: StatusCause[] = [];
  const check = (field: string, value: string, problem: string | undefined): void => {
    if (problem === undefined || causes.length >= MAX_PROBLEMS) return;
    causes.push({
      reason: 'FieldValueInvalid',
      field,
      message: `Invalid value: ${quote(value)}: ${problem}`,
    });
  };

  const { name = '', namespace } = metadata;
  check('metadata.name', name, nameProblem(name));
  if (namespace !== undefined) check('metadata.namespace', namespace, namespaceProblem(namespace));
  for (const [key, value] of Object.entries(metadata.labels ?? {})) {
    check('metadata.labels', key, labelKeyProblem(key));
    check('metadata.labels', value, labelValueProblem(value));
  }
  for (const key of Object.keys(metadata.annotations ?? {})) {
    check('metadata.annotations', key, labelKeyProblem(key.toLowerCase()));
  }
  if ((metadata.ownerReferences ?? []).filter(({ controller }) => controller).length > 1) {
    const message = 'Invalid value: Only one reference can have Controller set to true';
    causes.push({ reason: 'FieldValueInvalid', field: 'metadata.ownerReferences', message });
  }
  if (metadata.finalizers?.length) {
    const message = 'Forbidden: finalizers are not supported, because a delete is always immediate';
    causes.push({ reason: 'FieldValueForbidden', field: 'metadata.finalizers', message });
  }
  return causes;
}
