import {
  isUniverseId,
  MAX_PROBLEMS,
  nameProblem,
  POLICY_KIND,
  POLICY_NAME,
  POLICY_PLURAL,
  POLICY_SCHEMA,
  quote,
  type PolicySpec,
  type StatusCause,
} from '#api';
import type { Caller } from '../access/caller.js';
import { Rules } from '../revocation/rules.js';
import { forbidden, invalid, notFound, type ApiError } from '../errors.js';
import { POLICY_FORMAT, type PolicyRecord } from '../records/policy-format.js';
import { changesOf } from '../revocation/policy-changes.js';
import type { Column, Kind } from './kind.js';
import { completePolicy, conflictsWithUpdater } from './policy-record.js';

const KEY_HASH = 'must be a key hash: 64 lower-case hex digits, which "discoveryctl id" prints';
const DERIVED_KID = 'must be a kid as kube-apiserver derives it: 43 characters of base64url';

// Each function returns what is wrong with a value, or undefined when nothing is.
const CHECKS: Record<string, (value: string) => string | undefined> = {
  key: (value) => (isUniverseId(value) ? undefined : KEY_HASH),
  name: (value) =>
    value.slice(0, -1).includes('*') ? 'may have a * only at its end' : nameProblem(value),
  group: (value) => (value.length <= 253 ? undefined : 'must be at most 253 characters'),
  kid: (value) => (/^[\w-]{43}$/.test(value) ? undefined : DERIVED_KID),
};

/** A revocation that matched nothing because of a slip would leave its writer feeling safe. */
function policyProblems(spec: PolicySpec): StatusCause[] {
  const causes: StatusCause[] = [];
  const report = (field: string, message: string): void =>
    void causes.push({ reason: 'FieldValueInvalid', field, message });
  const check = (field: string, type: string, value: string): void => {
    const problem = causes.length < MAX_PROBLEMS ? CHECKS[type]?.(value) : undefined;
    if (problem) report(field, `Invalid value: ${quote(value)}: ${problem}`);
  };
  for (const [list, type] of [
    ['owners', 'key'],
    ['authorities', 'key'],
    ['withdrawnKeys', 'kid'],
    ['allowedKeys', 'kid'],
  ] as const)
    spec[list]?.forEach((value, index) => check(`spec.${list}[${index}]`, type, value));
  for (const list of ['publishers', 'revoked'] as const) {
    spec[list]?.forEach((entry, index) => {
      // Go clients send the unused fields empty.
      const [set, ...more] = Object.entries(entry).filter(([, value]) => value !== '');
      if (set && more.length === 0) check(`spec.${list}[${index}].${set[0]}`, ...set);
      else if (causes.length < MAX_PROBLEMS)
        report(`spec.${list}[${index}]`, 'Invalid value: must set exactly one field');
    });
  }
  if (spec.authorities?.length === 0)
    report(
      'spec.authorities',
      'Invalid value: may not be empty: leave it out to mean the founding key',
    );
  return causes;
}

function notOwner({ keyHash }: Caller): ApiError {
  const why = `only an owner may write the policy, and the key with ID ${keyHash} is not one`;
  return forbidden({ kind: POLICIES, name: POLICY_NAME }, why, 'not_policy_owner');
}

/** Checks the writer against the very record that the swap will replace, since the cache may be behind it. */
function refuseChange(
  caller: Caller,
  previous: PolicyRecord | undefined,
  next: PolicyRecord | undefined,
): ApiError | undefined {
  const { universe, keyHash } = caller;
  const subject = { kind: POLICIES, name: POLICY_NAME };
  const isOwnerIn = (record: PolicyRecord | undefined): boolean =>
    (record?.object.spec.owners ?? [universe]).includes(keyHash);
  if (!isOwnerIn(previous)) return notOwner(caller);
  if (isOwnerIn(next)) return undefined;
  if (!next) {
    const why = 'deleting it hands the universe back to the founding key, so only that key may';
    return forbidden(subject, why, 'not_founder');
  }
  const message = `Invalid value: must hold the writer's own key hash, ${keyHash}. To hand over, add the new owner, and let it remove you`;
  return invalid(subject, [{ reason: 'FieldValueInvalid', field: 'spec.owners', message }]);
}

const countOf = (
  name: string,
  list: keyof PolicySpec,
  absent: string,
  description: string,
): Column<PolicySpec> => ({
  name,
  type: 'string',
  description,
  cell: (spec) => String(spec[list]?.length ?? absent),
});

export const POLICIES: Kind<PolicySpec, PolicyRecord> = {
  kind: POLICY_KIND,
  plural: POLICY_PLURAL,
  namespaced: false,
  isPolicy: true,
  schema: POLICY_SCHEMA,
  format: POLICY_FORMAT,
  limits: {
    maxBodyBytes: 'maxPolicyBytes',
    maxObjectBytes: 'maxPolicyBytes',
    maxYamlBytes: 'maxPolicyBytes',
    maxValues: 'maxPolicyValues',
  },
  columns: [
    countOf('Owners', 'owners', '<founder>', 'How many keys may write it.'),
    countOf('Authorities', 'authorities', '<founder>', 'How many CAs have members here.'),
    countOf('Publishers', 'publishers', '<all>', 'How many entries name publishers.'),
    countOf('Revoked', 'revoked', '0', 'How many keys and names are revoked.'),
    countOf('Withdrawn', 'withdrawnKeys', '0', 'How many signing keys are withdrawn.'),
  ],

  nameFor: () => POLICY_NAME,
  refuseWrite(caller, name, verb) {
    if (!caller.isOwner) return notOwner(caller);
    if (name === POLICY_NAME) return undefined;
    if (verb !== 'create' && verb !== 'apply') return notFound({ kind: POLICIES, name });
    const message = `Invalid value: a universe has one policy, named "${POLICY_NAME}"`;
    return invalid({ kind: POLICIES, name }, [
      { reason: 'FieldValueInvalid', field: 'metadata.name', message },
    ]);
  },
  refuseChange,
  needsFreshView: () => true,
  problems: policyProblems,
  complete: completePolicy,
  conflictsWithUpdater,
  accessChanges: (universe, previous, next) =>
    changesOf(universe, previous?.object.spec, next?.object.spec),

  keys: {
    fields: ['spec', 'spec.authorities'],
    touched: () => true,
    amend: (universeKeys, { record }) => ({
      ...universeKeys,
      rules: new Rules(universeKeys.universe, record?.object.spec),
    }),
    audit: (_previous, _next, { broughtBack, removed }) => ({
      keysAdded: broughtBack,
      keysRemoved: removed,
    }),
  },
};
