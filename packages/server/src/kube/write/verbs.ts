// The ways to write. They all run through write.ts, and differ only by what is listed here.
import { quote } from '#api';
import { ApiError } from '../../errors.js';
import type { VerbName } from '../../kinds/kind.js';

export interface Verb {
  name: VerbName;
  method: 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** Undefined takes any. */
  mediaTypes: string[] | undefined;
  body: 'object' | 'merge patch' | 'JSON Patch' | 'options';
  /** Whether the object must be there beforehand. */
  exists: 'must' | 'must not' | 'may';
  /** Kubernetes' name for its options, in errors. */
  options: string;
}

const OBJECT = ['application/json', 'application/yaml'];

// prettier-ignore
export const VERBS: Verb[] = [
  { name: 'create', method: 'POST',   mediaTypes: OBJECT,                           body: 'object',      exists: 'must not', options: 'CreateOptions' },
  { name: 'update', method: 'PUT',    mediaTypes: OBJECT,                           body: 'object',      exists: 'must',     options: 'UpdateOptions' },
  { name: 'apply',  method: 'PATCH',  mediaTypes: ['application/apply-patch+yaml'], body: 'object',      exists: 'may',      options: 'PatchOptions' },
  { name: 'patch',  method: 'PATCH',  mediaTypes: ['application/merge-patch+json'], body: 'merge patch', exists: 'must',     options: 'PatchOptions' },
  { name: 'patch',  method: 'PATCH',  mediaTypes: ['application/json-patch+json'],  body: 'JSON Patch',  exists: 'must',     options: 'PatchOptions' },
  { name: 'delete', method: 'DELETE', mediaTypes: undefined,                        body: 'options',     exists: 'must',     options: 'DeleteOptions' },
];

export function mediaTypesOf(method: string | undefined): string[] {
  return VERBS.flatMap((verb) => (verb.method === method ? (verb.mediaTypes ?? []) : []));
}

export function verbFor(method: string | undefined, mediaType: string): Verb {
  const verb = VERBS.find(
    (each) => each.method === method && (each.mediaTypes?.includes(mediaType) ?? true),
  );
  if (verb) return verb;
  throw new ApiError(
    415,
    `the Content-Type ${quote(mediaType)} is not supported here: use ${mediaTypesOf(method).join(', ')}`,
  );
}
