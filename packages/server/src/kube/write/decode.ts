import {
  API_VERSION,
  contentProblems,
  findPrivateMaterial,
  isObject,
  KIND,
  quote,
  shape,
  type EndpointInput,
  type Limits,
} from '#api';
import { ApiError, forbidden, invalid } from '../../errors.js';
import type { FieldValidation } from './options.js';
import type { Parsed } from './parse.js';

export interface Expectation {
  /** The member's Common Name, which is the only name that it may write. */
  name: string;
  namespace: string;
  /** Whether the name is in the URL too. */
  nameInUrl: boolean;
  fieldValidation: FieldValidation;
  limits: Limits;
}

export interface Decoded {
  input: EndpointInput;
  warnings: string[];
}

export function notYours(name: string, member: string): ApiError {
  return forbidden(
    name,
    `member ${quote(member)} may write only the object that is named after its certificate's Common Name`,
    'not_owner',
  );
}

/** Must come before any check that could quote the document. */
export function refusePrivateMaterial(document: unknown, name: string, limits: Limits): void {
  const found = findPrivateMaterial(document, limits.maxValues);
  if (!found) return;
  const message = `Forbidden: holds ${found.what}. Nothing was stored: send only public keys, and replace this one`;
  throw invalid(
    name,
    [{ reason: 'FieldValueForbidden', field: found.field, message }],
    'private_key',
  );
}

function checkIdentity(
  { apiVersion, kind, metadata = {} }: EndpointInput,
  expected: Expectation,
): void {
  if (apiVersion !== API_VERSION || kind !== KIND) {
    const found = `apiVersion ${quote(apiVersion ?? '')} and kind ${quote(kind ?? '')}`;
    throw new ApiError(400, `the object has ${found}; expected "${API_VERSION}" and "${KIND}"`);
  }
  if (metadata.namespace && metadata.namespace !== expected.namespace) {
    throw new ApiError(
      400,
      `the namespace of the object (${quote(metadata.namespace)}) does not match the namespace on the URL (${quote(expected.namespace)})`,
    );
  }
  if (!metadata.name && !expected.nameInUrl) {
    const message = `Required value: use the Common Name of your certificate, ${quote(expected.name)}`;
    throw invalid('', [{ reason: 'FieldValueRequired', field: 'metadata.name', message }]);
  }
  if (!metadata.name || metadata.name === expected.name) return;
  if (!expected.nameInUrl) throw notYours(metadata.name, expected.name);
  throw new ApiError(
    400,
    `the name of the object (${quote(metadata.name)}) does not match the name on the URL (${quote(expected.name)})`,
  );
}

/** kubectl reads YAML 1.1, in which the JWK members `n` and `y` are booleans unless quoted. */
function describeUnknown(field: string): string {
  const hint = /\.keys\[\d+\]\.(true|false)$/.test(field)
    ? ' (in YAML, put the names "n" and "y" in quotes)'
    : '';
  return `unknown field ${quote(field)}${hint}`;
}

/** Turns a parsed document into a valid object for its URL. Nothing after this validates again. */
export function decodeEndpoint(
  { value, repeated }: Omit<Parsed, 'values'>,
  expected: Expectation,
): Decoded {
  const { name, namespace, fieldValidation, limits } = expected;
  if (!isObject(value)) throw new ApiError(400, `the body must be one ${KIND} object`);
  refusePrivateMaterial(value, name, limits);

  const { value: pruned, unknown, problems: malformed } = shape(value, limits);
  if (malformed.length > 0) throw invalid(name, malformed);
  const sent = pruned as EndpointInput;
  checkIdentity(sent, expected);

  const warnings = [
    ...unknown.map(describeUnknown),
    ...repeated.map((field) => `duplicate field ${quote(field)}`),
  ];
  if (fieldValidation === 'Strict' && warnings.length > 0) {
    const problems = warnings.slice(0, 20).join(', ');
    throw new ApiError(400, `${KIND} cannot be handled: strict decoding error: ${problems}`, {
      refusal: 'invalid',
    });
  }

  const input = { ...sent, metadata: { ...sent.metadata, name, namespace } };
  const problems = contentProblems(input);
  if (problems.length > 0) throw invalid(name, problems);
  return { input, warnings: fieldValidation === 'Warn' ? warnings : [] };
}
