// Keys leave a JWKS only because someone meant them to.
import { quote } from '#api';
import { ApiError, invalid } from '../../errors.js';
import type { JwksDiff } from '../../registry/plan.js';
import type { Draft, WriteRequest } from './request.js';

const SHOWN_KIDS = 5;

function describe({ removed }: JwksDiff): string {
  if (removed.length === 0) return 'drop a published key from the object';
  const more = removed.length > SHOWN_KIDS ? ` and ${removed.length - SHOWN_KIDS} more` : '';
  return `withdraw ${removed.slice(0, SHOWN_KIDS).map(quote).join(', ')}${more} from the JWKS`;
}

/** A misspelt field is pruned and so is a null, and an apply then drops what it no longer sends. */
export function guardKeyRemoval(
  { verb, target, options }: WriteRequest,
  draft: Draft | undefined,
  keys: JwksDiff,
): void {
  if (!draft || !keys.withdraws) return;
  if (draft.unknown.length > 0 && options.fieldValidation !== 'Ignore') {
    throw new ApiError(
      400,
      `${draft.unknown.join(', ')}: without that, this write would ${describe(keys)}. Nothing was written: correct the name, or send fieldValidation=Ignore`,
      { refusal: 'accidental_withdrawal' },
    );
  }
  const blank = draft.nulls.find(({ field }) => target.kind.keys?.fields.includes(field));
  if (!blank || verb.name !== 'apply') return;
  const message = `Invalid value: "null": must be of type ${blank.type}, since this write would ${describe(keys)}. To mean that, send it empty or leave it out`;
  throw invalid(
    target,
    [{ reason: 'FieldValueTypeInvalid', field: blank.field, message }],
    'accidental_withdrawal',
  );
}
