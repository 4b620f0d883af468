import { isObject, quote } from '#api';
import { ApiError, invalidOption } from '../../errors.js';
import { booleanParameter, type Call } from '../call.js';

const VALIDATIONS = ['Strict', 'Warn', 'Ignore'] as const;
const MAX_MANAGER_LENGTH = 128;

export type FieldValidation = (typeof VALIDATIONS)[number];

export interface WriteOptions {
  manager: string;
  dryRun: boolean;
  force: boolean;
  fieldValidation: FieldValidation;
}

export interface Preconditions {
  uid?: string;
  resourceVersion?: string;
}

function parseDryRun(kind: string, values: unknown[]): boolean {
  if (values.some((value) => value !== 'All'))
    throw invalidOption(kind, 'dryRun', 'Unsupported value: supported values: "All"');
  return values.length > 0;
}

export function writeOptions(
  { query, request }: Call,
  verb: 'create' | 'update' | 'patch' | 'apply',
): WriteOptions {
  const kind = {
    create: 'CreateOptions',
    update: 'UpdateOptions',
    patch: 'PatchOptions',
    apply: 'PatchOptions',
  }[verb];
  const manager = query.get('fieldManager') ?? '';
  if (verb === 'apply' && manager === '')
    throw invalidOption(kind, 'fieldManager', 'Required value: is required for apply patch');
  if (manager.length > MAX_MANAGER_LENGTH || /\p{C}/u.test(manager)) {
    throw invalidOption(
      kind,
      'fieldManager',
      `Invalid value: must be at most ${MAX_MANAGER_LENGTH} printable characters`,
    );
  }
  const force = booleanParameter(query, 'force');
  if (verb === 'patch' && force !== undefined) {
    throw invalidOption(kind, 'force', 'Forbidden: may not be specified for non-apply patch');
  }
  const wanted = query.get('fieldValidation') || 'Warn';
  const fieldValidation = VALIDATIONS.find((each) => each === wanted);
  if (!fieldValidation) {
    throw invalidOption(
      kind,
      'fieldValidation',
      `Unsupported value: ${quote(wanted)}: use ${VALIDATIONS.join(', ')}`,
    );
  }
  const agent = request.headers['user-agent']
    ?.split('/')[0]
    ?.replace(/\p{C}/gu, '')
    .slice(0, MAX_MANAGER_LENGTH);
  return {
    manager: manager || agent || 'unknown',
    dryRun: parseDryRun(kind, query.getAll('dryRun')),
    force: force ?? false,
    fieldValidation,
  };
}

/** kubectl sends a delete's options in the body, and other clients in the query. */
export function deleteOptions(
  { query }: Call,
  body: unknown,
): { dryRun: boolean; preconditions: Preconditions } {
  const malformed = (what: string): ApiError =>
    new ApiError(400, `the body of a delete must be DeleteOptions: ${what}`);
  if (!isObject(body)) throw malformed('it is not an object');
  const [dryRun, preconditions] = [body.dryRun ?? [], body.preconditions ?? {}];
  if (!Array.isArray(dryRun)) throw malformed('dryRun is not a list');
  if (!isObject(preconditions)) throw malformed('preconditions is not an object');
  const text = (name: keyof Preconditions): string | undefined => {
    const value = preconditions[name] ?? undefined;
    if (value !== undefined && typeof value !== 'string')
      throw malformed(`preconditions.${name} is not a string`);
    return value;
  };
  return {
    dryRun: parseDryRun('DeleteOptions', [...query.getAll('dryRun'), ...(dryRun as unknown[])]),
    preconditions: { uid: text('uid'), resourceVersion: text('resourceVersion') },
  };
}
