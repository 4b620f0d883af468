// Server-side apply and field ownership, as set algebra. No I/O, no clock.
import { API_VERSION, jsonEqual, type ResourceInput, type ManagedFieldsEntry } from '#api';
import {
  decodeFields,
  displayField,
  encodeFields,
  flatten,
  MAP,
  parentOf,
  unflatten,
  type Content,
  type Field,
  type Fields,
} from './field-set.js';

export interface Actor {
  manager: string;
  time: string;
}

export interface Owned {
  content: Content;
  managedFields: ManagedFieldsEntry[];
}

export interface Conflict {
  manager: string;
  field: string;
}

interface Owner {
  manager: string;
  operation: string;
  time: string | undefined;
  fields: Set<Field>;
}

/** As in kube-apiserver, the oldest Update entries beyond this many are merged into one. */
const MAX_UPDATE_OWNERS = 10;
const ANCIENT = 'ancient-changes';

function ownersOf(entries: ManagedFieldsEntry[] = []): Owner[] {
  const owners = new Map<string, Owner>();
  for (const { manager = '', operation = '', time, fieldsV1 = {} } of entries) {
    owners.set(`${operation} ${manager}`, {
      manager,
      operation,
      time,
      fields: decodeFields(fieldsV1),
    });
  }
  return [...owners.values()];
}

function ownerFor(owners: Owner[], manager: string, operation: string): Owner {
  let owner = owners.find((each) => each.manager === manager && each.operation === operation);
  if (!owner) owners.push((owner = { manager, operation, time: undefined, fields: new Set() }));
  return owner;
}

const sortKey = ({ operation, time = '', manager }: Owner): string =>
  `${operation} ${time} ${manager}`;

/** Nobody owns a field that is gone, and an owner of nothing vanishes. */
function entriesOf(all: Owner[], fields: Fields): ManagedFieldsEntry[] {
  for (const owner of all)
    owner.fields = new Set([...owner.fields].filter((field) => fields.has(field)));
  const owners = all
    .filter((owner) => owner.fields.size > 0)
    .sort((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1));

  const updaters = owners.filter(({ operation }) => operation === 'Update');
  if (updaters.length > MAX_UPDATE_OWNERS) {
    const ancient = ownerFor(owners, ANCIENT, 'Update');
    for (const old of updaters
      .filter((owner) => owner !== ancient)
      .slice(0, 1 - MAX_UPDATE_OWNERS)) {
      old.fields.forEach((field) => ancient.fields.add(field));
      old.fields.clear();
      ancient.time = old.time;
    }
    return entriesOf(owners, fields);
  }
  return owners.map(({ manager, operation, time, fields: set }) => ({
    manager,
    operation,
    apiVersion: API_VERSION,
    time,
    fieldsType: 'FieldsV1',
    fieldsV1: encodeFields(set),
  }));
}

function changedFields(before: Fields, after: Fields): Set<Field> {
  return new Set(
    [...after.keys()].filter((field) => !jsonEqual(before.get(field), after.get(field))),
  );
}

function takeFrom(owners: Owner[], fields: Set<Field>): void {
  for (const owner of owners)
    for (const field of owner.fields) if (fields.has(field)) owner.fields.delete(field);
}

/** Removes the fields that nobody owns, and then the maps that this leaves empty and unowned. */
function removeUnowned(fields: Fields, dropped: Field[], owners: Owner[]): void {
  const owned = new Set(owners.flatMap((owner) => [...owner.fields]));
  // Labels and annotations are never kept empty, whoever made the map.
  for (const field of owned)
    if (fields.get(field) === MAP && parentOf(field) === 'metadata') owned.delete(field);
  for (let candidates = new Set(dropped); candidates.size > 0;) {
    const parents = new Set([...fields.keys()].map(parentOf));
    const removed = [...candidates].filter(
      (field) => !owned.has(field) && !parents.has(field) && fields.delete(field),
    );
    candidates = new Set(removed.map(parentOf));
  }
}

/** Create, update and patch: they never conflict, and take the fields that they change. */
export function update(
  before: ResourceInput,
  after: ResourceInput,
  entries: ManagedFieldsEntry[] | undefined,
  actor: Actor,
): Owned {
  const fields = flatten(after);
  const changed = changedFields(flatten(before), fields);
  const owners = ownersOf(entries);
  takeFrom(owners, changed);
  if (changed.size > 0) {
    const self = ownerFor(owners, actor.manager, 'Update');
    changed.forEach((field) => self.fields.add(field));
    self.time = actor.time;
  }
  return { content: unflatten(fields), managedFields: entriesOf(owners, fields) };
}

/** Merges a configuration over the live object, or gives the conflicts that forbid it. */
export function apply(
  live: ResourceInput,
  config: ResourceInput,
  actor: Actor,
  force: boolean,
): Owned | { conflicts: Conflict[] } {
  const fields = flatten(live);
  const sent = flatten(config);
  const owners = ownersOf(live.metadata?.managedFields);
  const self = ownerFor(owners, actor.manager, 'Apply');
  const changed = changedFields(fields, sent);

  // Only other appliers object. Programs written for the kOps server create an object and then
  // apply it under another name without force, so fields set by an update are simply taken over.
  const conflicts = owners
    .filter((owner) => owner !== self && owner.operation === 'Apply')
    .flatMap(({ manager, fields: owned }) =>
      [...owned]
        .filter((field) => changed.has(field))
        .map((field) => ({ manager, field: displayField(field) })),
    );
  if (conflicts.length > 0 && !force) return { conflicts };
  takeFrom(owners, changed);

  // A map is claimed only when it is sent empty; otherwise its members are.
  const parents = new Set([...sent.keys()].map(parentOf));
  const claimed = new Set(
    [...sent.keys()].filter((field) => sent.get(field) !== MAP || !parents.has(field)),
  );
  const dropped = [...self.fields].filter((field) => !claimed.has(field));
  if (changed.size > 0 || dropped.length > 0 || claimed.size !== self.fields.size)
    self.time = actor.time;
  self.fields = claimed;

  for (const [field, value] of sent) fields.set(field, value);
  if (dropped.length > 0) removeUnowned(fields, dropped, owners);
  return { content: unflatten(fields), managedFields: entriesOf(owners, fields) };
}
