import { z } from 'zod';
import { quote } from '#api';
import { ApiError, invalidOption } from '../../errors.js';
import { booleanParameter, type Call } from '../call.js';
import { parseDryRun, type Preconditions, type WriteOptions } from './write-options.js';

const KIND = 'DeleteOptions';
const POLICIES = ['Foreground', 'Background', 'Orphan'];

const optionsSchema = z.object({
  kind: z.literal(['', KIND]).nullish(),
  dryRun: z.custom<unknown[]>(Array.isArray).nullish(),
  preconditions: z
    .object({ uid: z.string().nullish(), resourceVersion: z.string().nullish() })
    .nullish(),
  gracePeriodSeconds: z.int().nullish(),
  propagationPolicy: z.string().nullish(),
  orphanDependents: z.boolean().nullish(),
});

/** kubectl sends a delete's options in the body, and other clients in the query. Both count. */
export function deleteOptions({ query }: Call, document: unknown): WriteOptions {
  const { data: body, error } = optionsSchema.safeParse(document);
  if (!body) {
    const field = error.issues[0]?.path.join('.') || 'its type';
    throw new ApiError(400, `the body of a delete must be ${KIND}: ${field} is wrong`);
  }
  if (!/^(-?\d{1,18})?$/.test(query.get('gracePeriodSeconds') ?? ''))
    throw new ApiError(400, 'gracePeriodSeconds must be a whole number');

  const policies = [body.propagationPolicy, query.get('propagationPolicy')].filter(
    (each) => typeof each === 'string',
  );
  const unsupported = policies.find((policy) => !POLICIES.includes(policy));
  if (unsupported !== undefined)
    throw invalidOption(
      KIND,
      'propagationPolicy',
      `Unsupported value: ${quote(unsupported)}: use ${POLICIES.join(', ')}`,
    );
  if (
    policies.length > 0 &&
    (body.orphanDependents ?? booleanParameter(query, 'orphanDependents')) !== undefined
  )
    throw invalidOption(
      KIND,
      'propagationPolicy',
      'Invalid value: it cannot be set together with orphanDependents',
    );

  const precondition = (name: keyof Preconditions): string | undefined => {
    const values = new Set([body.preconditions?.[name] ?? [], query.getAll(name)].flat());
    if (values.size > 1)
      throw new ApiError(400, `the precondition ${name} is given twice, with different values`);
    return [...values][0];
  };
  return {
    manager: '',
    force: false,
    fieldValidation: 'Ignore',
    dryRun: parseDryRun(KIND, [...query.getAll('dryRun'), ...(body.dryRun ?? [])]),
    preconditions: { uid: precondition('uid'), resourceVersion: precondition('resourceVersion') },
  };
}
