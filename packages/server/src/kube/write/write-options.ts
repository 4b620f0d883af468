import { quote } from '#api';
import { invalidOption } from '../../errors.js';
import { booleanParameter, type Call } from '../call.js';
import type { Verb } from './verbs.js';

const VALIDATIONS = ['Strict', 'Warn', 'Ignore'] as const;
const MAX_MANAGER_LENGTH = 128;

export type FieldValidation = (typeof VALIDATIONS)[number];

export interface WriteOptions {
  manager: string;
  dryRun: boolean;
  force: boolean;
  fieldValidation: FieldValidation;
  /** Only a delete has these apart from its object. */
  preconditions: Preconditions;
}

export interface Preconditions {
  uid?: string;
  resourceVersion?: string;
}

export function parseDryRun(kind: string, values: unknown[]): boolean {
  if (values.some((value) => value !== 'All'))
    throw invalidOption(kind, 'dryRun', 'Unsupported value: supported values: "All"');
  return values.length > 0;
}

export function writeOptions(
  { query, request }: Call,
  { name: verb, options: kind }: Verb,
): WriteOptions {
  const manager = query.get('fieldManager') ?? '';
  if (verb === 'apply' && manager === '')
    throw invalidOption(kind, 'fieldManager', 'Required value: is required for apply patch');
  if (manager.length > MAX_MANAGER_LENGTH || /\p{C}/u.test(manager)) {
    const fault = manager.length > MAX_MANAGER_LENGTH ? 'Too long' : 'Invalid value';
    const rule = `must be at most ${MAX_MANAGER_LENGTH} printable characters`;
    throw invalidOption(kind, 'fieldManager', `${fault}: ${rule}`);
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
    preconditions: {},
  };
}
