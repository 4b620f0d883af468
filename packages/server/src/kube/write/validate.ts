import {
  API_VERSION,
  findPrivateMaterial,
  isObject,
  MAX_PROBLEMS,
  metadataProblems,
  quote,
  shape,
  withProperties,
  type ResourceInput,
} from '#api';
import { ApiError, invalid } from '../../errors.js';
import type { Draft, WriteRequest } from './request.js';
import { withoutRepeatedOwners } from './owner-references.js';

/** Must come before any check that could quote the document. */
export function refusePrivateMaterial({ call, target }: WriteRequest, document: unknown): void {
  const found = findPrivateMaterial(document, call.limits.maxValues);
  if (!found) return;
  const message = `Forbidden: holds ${found.what}. Nothing was stored: send only public keys, and replace this one`;
  throw invalid(
    target,
    [{ reason: 'FieldValueForbidden', field: found.field, message }],
    'private_key',
  );
}

function checkIdentity(
  { call, verb, target }: WriteRequest,
  { apiVersion, kind, metadata = {} }: ResourceInput,
): void {
  const { name, namespace } = target;
  if (apiVersion === API_VERSION && kind && kind !== target.kind.kind) {
    const message = `Invalid value: ${quote(kind)}: must be ${target.kind.kind}`;
    throw invalid(target, [{ reason: 'FieldValueInvalid', field: 'kind', message }]);
  }
  if (apiVersion !== API_VERSION || !kind) {
    const found = `apiVersion ${quote(apiVersion ?? '')} and kind ${quote(kind ?? '')}`;
    throw new ApiError(
      400,
      `the object has ${found}; expected "${API_VERSION}" and "${target.kind.kind}"`,
    );
  }
  if (metadata.namespace && namespace !== undefined && metadata.namespace !== namespace) {
    throw new ApiError(
      400,
      `the namespace of the object (${quote(metadata.namespace)}) does not match the namespace on the URL (${quote(namespace)})`,
    );
  }
  const nameInUrl = call.name !== undefined;
  if (!metadata.name && !nameInUrl) {
    const message = `Required value: the one name that you can use is ${quote(name)}`;
    throw invalid({ ...target, name: '' }, [
      { reason: 'FieldValueRequired', field: 'metadata.name', message },
    ]);
  }
  if (!metadata.name || metadata.name === name) return;
  throw (
    (nameInUrl ? undefined : target.kind.refuseWrite(call.caller, metadata.name, verb.name)) ??
    new ApiError(
      400,
      `the name of the object (${quote(metadata.name)}) does not match the name on the URL (${quote(name)})`,
    )
  );
}

/** kubectl reads YAML 1.1, in which the JWK parameters `n` and `y` are booleans unless quoted. */
function describeUnknown(field: string): string {
  const hint = /\.keys\[\d+\]\.(true|false)$/.test(field)
    ? ' (in YAML, put the names "n" and "y" in quotes)'
    : '';
  return `unknown field ${quote(field)}${hint}`;
}

/** kube-apiserver answers 422 for a patch, and 400 for a whole object. */
function strictRefusal({ verb, target }: WriteRequest, oddFields: string[]): ApiError {
  const message = `strict decoding error: ${oddFields.slice(0, MAX_PROBLEMS).join(', ')}`;
  return verb.name === 'patch'
    ? invalid(target, [{ reason: 'FieldValueInvalid', field: 'patch', message }])
    : new ApiError(400, `${target.kind.kind} cannot be handled: ${message}`, {
        refusal: 'invalid',
      });
}

export function validate(request: WriteRequest, document: unknown): Draft {
  const { call, verb, target, options, parsed } = request;
  const { kind, name, namespace } = target;
  if (!isObject(document)) throw new ApiError(400, `the body must be one ${kind.kind} object`);
  refusePrivateMaterial(request, document);

  const shaped = shape(document, kind.schema, call.limits);
  if (shaped.problems.length > 0) throw invalid(target, shaped.problems);
  const sent = shaped.value as ResourceInput;
  checkIdentity(request, sent);

  const unknown = shaped.unknown.map(describeUnknown);
  const oddFields = [
    ...unknown,
    ...parsed.repeated.map((field) => `duplicate field ${quote(field)}`),
  ];
  if (options.fieldValidation === 'Strict' && oddFields.length > 0)
    throw strictRefusal(request, oddFields);

  const { metadata, warnings } = withoutRepeatedOwners(
    withProperties(sent.metadata ?? {}, { name, namespace }),
  );
  const problems = [...metadataProblems(metadata), ...(kind.problems?.(sent.spec ?? {}) ?? [])];
  if (problems.length > 0) throw invalid(target, problems);
  if (verb.exists === 'must not' && metadata.resourceVersion)
    throw new ApiError(400, 'resourceVersion should not be set on objects to be created');
  if (options.fieldValidation === 'Warn') warnings.unshift(...oddFields);
  return { input: { ...sent, metadata }, warnings, unknown, nulls: shaped.nulls };
}
