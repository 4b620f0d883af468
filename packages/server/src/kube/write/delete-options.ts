import { isObject } from '#api';
import { ApiError } from '../../errors.js';
import type { Call } from '../call.js';
import { parseDryRun, type Preconditions, type WriteOptions } from './write-options.js';

const malformed = (what: string): ApiError =>
  new ApiError(400, `the body of a delete must be DeleteOptions: ${what}`);

/** kubectl sends a delete's options in the body, and other clients in the query. */
export function deleteOptions({ query }: Call, body: unknown): WriteOptions {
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
    manager: '',
    force: false,
    fieldValidation: 'Ignore',
    dryRun: parseDryRun('DeleteOptions', [...query.getAll('dryRun'), ...(dryRun as unknown[])]),
    preconditions: { uid: text('uid'), resourceVersion: text('resourceVersion') },
  };
}
