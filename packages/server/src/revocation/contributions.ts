// Which client wrote each field of an endpoint, so that nothing outlives that client's revocation.
// `managedFields` cannot tell, since any client can write under any manager's name, or replace the list.
import { jsonEqual, type ManagedFieldsEntry, type Resource, type ResourceInput } from '#api';
import { decodeFields, flatten, MAP, type Field } from '../managed-fields/field-set.js';
import { managerId } from '../managed-fields/merge.js';
import {
  writerOf,
  type Contribution,
  type EndpointRecord,
  type Sponsor,
} from '../records/endpoint-format.js';
import type { Rules } from './rules.js';
import { isSentBack } from './sponsorship.js';

const KEYS: Field = 'spec\noidc\nkeys';
const TTL: Field = 'spec\nttlSeconds';

/** The fields that have an author. A map goes with its contents, and each key has its sponsor. */
function authoredFields(object: ResourceInput): Map<Field, unknown> {
  return new Map([...flatten(object)].filter(([field, value]) => value !== MAP && field !== KEYS));
}

/** Every contribution to a record. The last writer's is all that the others' do not list. */
function contributionsTo(record: EndpointRecord): Contribution[] {
  const { contributions = [], object } = record;
  const fields = new Set(contributions.flatMap((each) => each.fields));
  const managers = new Set(contributions.flatMap((each) => each.managers));
  const last = {
    author: writerOf(record),
    fields: [...authoredFields(object).keys()].filter((field) => !fields.has(field)),
    managers: (object.metadata.managedFields ?? [])
      .map(managerId)
      .filter((id) => !managers.has(id)),
  };
  return [...contributions, last];
}

/** The entries of `managedFields` that still count: all but those of clients that are shut out. */
export function standingManagers(record: EndpointRecord, rules: Rules): ManagedFieldsEntry[] {
  const { managedFields = [] } = record.object.metadata;
  if (!record.contributions && !rules.whyNoMember(writerOf(record))) return managedFields;
  const shutOut = contributionsTo(record).filter(({ author }) => rules.whyNoMember(author));
  const ids = new Set(shutOut.flatMap(({ managers }) => managers));
  return managedFields.filter((entry) => !ids.has(managerId(entry)));
}

export interface Write {
  writer: Sponsor;
  sent: ResourceInput;
  /** For an apply: its entry in `managedFields`, which it replaces whole. */
  applier: string | undefined;
  result: Resource;
}

/**
 * What is left of other clients' contributions after a write. The writer takes over the fields that it
 * changes or sends from its own source, and the managers that it makes or extends.
 */
export function contributionsAfter(
  previous: EndpointRecord | undefined,
  { writer, sent, applier, result }: Write,
): Contribution[] {
  if (!previous || (!previous.contributions && jsonEqual(writerOf(previous), writer))) return [];
  const [before, after] = [authoredFields(previous.object), authoredFields(result)];
  const restated = authoredFields(isSentBack(sent) ? {} : sent);
  const isFieldLeft = (field: Field): boolean =>
    after.has(field) && !restated.has(field) && jsonEqual(before.get(field), after.get(field));

  const [managedBefore, managedAfter] = [previous.object, result].map(
    ({ metadata: { managedFields = [] } }) =>
      new Map(managedFields.map((entry) => [managerId(entry), decodeFields(entry.fieldsV1 ?? {})])),
  );
  const isManagerLeft = (id: string): boolean => {
    const [had, has] = [managedBefore?.get(id), managedAfter?.get(id)];
    return id !== applier && has !== undefined && [...has].every((field) => had?.has(field));
  };

  return contributionsTo(previous)
    .filter(({ author }) => !jsonEqual(author, writer))
    .map(({ author, fields, managers }) => ({
      author,
      fields: fields.filter(isFieldLeft),
      managers: managers.filter(isManagerLeft),
    }))
    .filter(({ fields, managers }) => fields.length + managers.length > 0);
}

/** The client that set an endpoint's `ttlSeconds`. */
export function authorOfTtl(record: EndpointRecord): Sponsor {
  const earlier = record.contributions?.find(({ fields }) => fields.includes(TTL));
  return earlier?.author ?? writerOf(record);
}
