// A client that is no publisher neither adds a published key nor takes one out. Such a client can
// have a publisher's name, and so write the same endpoint: a certificate that was renewed without its
// group has, and so has a kOps node under a policy that lists its publishers by key.
import { jsonEqual, type Jwk, type ManagedFieldsEntry } from '#api';
import { decodeFields, encodeFields, type Field } from '../managed-fields/field-set.js';
import { managerId } from '../managed-fields/merge.js';
import {
  derivedKidOf,
  keysOf,
  publishedForm,
  sponsorsOf,
  type EndpointRecord,
} from '../records/endpoint-format.js';
import { authorOfTtl } from './contributions.js';
import type { Rules } from './rules.js';

const KEYS: Field = 'spec\noidc\nkeys';

/** Why the policy keeps one of a record's keys out of the JWKS, if it does. */
export function whyKeptOut(
  record: EndpointRecord,
  index: number,
  rules: Rules,
): string | undefined {
  const facts = record.keys[index];
  const derivedKid = facts ? derivedKidOf(keysOf(record)[index], facts) : '';
  return rules.whyKeptOut(derivedKid, sponsorsOf(record, index));
}

/** The keys of a record that the policy lets be published, as they are stored. */
export function permittedKeys(record: EndpointRecord | undefined, rules: Rules): Jwk[] {
  return keysOf(record).filter((_, index) => record && !whyKeptOut(record, index, rules));
}

/** Whether two versions of a record offer the JWKS the same entries, in the same order. */
export function offersSameKeys(
  previous: EndpointRecord | undefined,
  next: EndpointRecord | undefined,
  rules: Rules,
): boolean {
  const offers = (record: EndpointRecord | undefined): unknown[] =>
    keysOf(record).flatMap((key, index) =>
      record && !whyKeptOut(record, index, rules) ? [publishedForm(key, record.keys[index])] : [],
    );
  return jsonEqual(offers(previous), offers(next));
}

/**
 * The `managedFields` that a non-publisher's write leaves. The managers of the keys decide whose apply
 * conflicts, and whose apply withdraws the keys by leaving them out. So a non-publisher may not choose
 * them: if its write would change them, nobody manages the keys until a publisher sends them again.
 */
export function managersAfterNonPublisher(
  previous: EndpointRecord | undefined,
  entries: ManagedFieldsEntry[] | undefined,
): ManagedFieldsEntry[] | undefined {
  const managersOfKeys = (all: ManagedFieldsEntry[] = []): string[] =>
    all
      .filter(({ fieldsV1 = {} }) => decodeFields(fieldsV1).has(KEYS))
      .map(managerId)
      .sort();
  const before = managersOfKeys(previous?.object.metadata.managedFields);
  if (jsonEqual(before, managersOfKeys(entries))) return entries;
  const left = (entries ?? []).flatMap((entry) => {
    const fields = decodeFields(entry.fieldsV1 ?? {});
    fields.delete(KEYS);
    return fields.size > 0 ? [{ ...entry, fieldsV1: encodeFields(fields) }] : [];
  });
  return left.length > 0 ? left : undefined;
}

/** Expiry is a delete on behalf of whoever set `ttlSeconds`, so it needs that client's right to delete. */
export function mayExpire(record: EndpointRecord, rules: Rules): boolean {
  const author = authorOfTtl(record);
  if (!rules.whyNoMember(author) && rules.isPublisher(author)) return true;
  return permittedKeys(record, rules).length === 0;
}
