// Keys leave a JWKS, and access widens, only because someone meant it. Validation prunes a misspelt
// field and a null, after which a write drops what it no longer holds. These guards refuse such a
// write where that would do harm, and let it pass elsewhere, since Go clients send many nulls.
import { isObject, quote, type Shaped } from '#api';
import { ApiError, invalid } from '../../errors.js';
import type { Kind } from '../../kinds/kind.js';
import type { JwksDiff } from '../../registry/plan.js';
import { describeChange } from '../../revocation/policy-changes.js';
import type { Draft, WriteRequest } from './request.js';

const SHOWN = 5;

function some(names: string[]): string {
  const more = names.length > SHOWN ? ` and ${names.length - SHOWN} more` : '';
  return names.slice(0, SHOWN).map(quote).join(', ') + more;
}

function refuseUnknown(
  { options }: WriteRequest,
  draft: Draft,
  harm: string,
  refusal: string,
): void {
  if (draft.unknown.length === 0 || options.fieldValidation === 'Ignore') return;
  throw new ApiError(
    400,
    `${draft.unknown.join(', ')}: without that, this write would ${harm}. Nothing was written: correct the name, or send fieldValidation=Ignore`,
    { refusal },
  );
}

export function guardKeyRemoval(
  request: WriteRequest,
  draft: Draft | undefined,
  { withdraws, removed }: JwksDiff,
): void {
  if (!draft || !withdraws) return;
  const { verb, target } = request;
  const harm =
    removed.length > 0
      ? `withdraw ${some(removed)} from the JWKS`
      : 'drop a published key from the object';
  const refusal = 'accidental_withdrawal';
  refuseUnknown(request, draft, harm, refusal);
  if (verb.name !== 'apply') return;

  const nulled = draft.nulls.find(({ field }) => target.kind.keys?.fields.includes(field));
  if (nulled) {
    const message = `Invalid value: "null": must be of type ${nulled.type}, since this write would ${harm}. To mean that, send an empty list`;
    throw invalid(
      target,
      [{ reason: 'FieldValueTypeInvalid', field: nulled.field, message }],
      refusal,
    );
  }
  const field = target.kind.keys?.blankMap?.(draft.input.spec);
  // With an unknown field, the client has said to ignore what made the map empty.
  if (field && draft.unknown.length === 0) {
    const message = `Invalid value: it holds no keys, so this write would ${harm}. To mean that, send spec.oidc.keys as an empty list`;
    throw invalid(target, [{ reason: 'FieldValueInvalid', field, message }], refusal);
  }
}

/** A merge patch's nulls are gone from its result. Client-side apply sends a manifest's nulls that way. */
function nullsOf({ verb, parsed: { value } }: WriteRequest, draft: Draft): Shaped['nulls'] {
  if (verb.body !== 'merge patch' || !isObject(value)) return draft.nulls;
  if (value.spec === null) return [{ field: 'spec', type: 'object' }];
  return Object.entries(isObject(value.spec) ? value.spec : {})
    .filter(([, each]) => each === null)
    .map(([name]) => ({ field: `spec.${name}`, type: 'array' }));
}

export function guardWidening(
  request: WriteRequest,
  draft: Draft | undefined,
  { accessChanges }: JwksDiff,
): void {
  const widening = accessChanges.filter(({ widens }) => widens);
  if (!draft || widening.length === 0) return;
  const refusal = 'accidental_widening';
  refuseUnknown(request, draft, `widen access: ${some(widening.map(describeChange))}`, refusal);
  for (const { field, type } of nullsOf(request, draft)) {
    const caused = widening.filter(({ list }) => field === 'spec' || field === `spec.${list}`);
    if (caused.length === 0) continue;
    const message = `Invalid value: "null": must be of type ${type}, since this write would widen access: ${some(caused.map(describeChange))}. For a list with no entries, write []. To remove a list, use "discoveryctl policy", a JSON Patch, or a server-side apply without it`;
    throw invalid(request.target, [{ reason: 'FieldValueTypeInvalid', field, message }], refusal);
  }
}

/** In YAML, a list whose last entry is commented out is null. These two then mean the opposite of empty. */
export function nullWarnings({ isPolicy }: Kind, draft: Draft | undefined): string[] {
  if (!isPolicy || !draft) return [];
  return draft.nulls
    .filter(({ field }) => field === 'spec.publishers' || field === 'spec.allowedKeys')
    .map(
      ({ field }) =>
        `${field} is null, which sets no limit at all. For a list with no entries, write []`,
    );
}
