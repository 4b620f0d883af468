// Managed fields: server-side apply, as set algebra with no I/O and no clock. It decides which field
// manager holds which field of an object, and so what an apply removes and what it conflicts with.
// Managers are names that clients choose, so nothing that guards a key may depend on them.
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
  /** Whether an apply that changes a field conflicts with a manager who set it by an update. */
  yieldsTo?(updater: string, field: Field): boolean;
}

export interface Managed {
  content: Content;
  managedFields: ManagedFieldsEntry[];
}

export interface Conflict {
  manager: string;
  field: string;
}

interface Manager {
  manager: string;
  operation: string;
  time: string | undefined;
  fields: Set<Field>;
}

/** As in kube-apiserver, the oldest Update entries beyond this many are merged into one. */
const MAX_UPDATE_MANAGERS = 10;
const ANCIENT = 'ancient-changes';

export const managerId = ({ operation = '', manager = '' }: ManagedFieldsEntry): string =>
  `${operation} ${manager}`;

function managersOf(entries: ManagedFieldsEntry[] = []): Manager[] {
  const managers = new Map<string, Manager>();
  for (const { manager = '', operation = '', time, fieldsV1 = {} } of entries) {
    managers.set(managerId({ operation, manager }), {
      manager,
      operation,
      time,
      fields: decodeFields(fieldsV1),
    });
  }
  return [...managers.values()];
}

function managerFor(managers: Manager[], manager: string, operation: string): Manager {
  let entry = managers.find((each) => each.manager === manager && each.operation === operation);
  if (!entry) managers.push((entry = { manager, operation, time: undefined, fields: new Set() }));
  return entry;
}

const sortKey = ({ operation, time = '', manager }: Manager): string =>
  `${operation} ${time} ${manager}`;

/** Nobody owns a field that is gone, and a manager of nothing vanishes. */
function entriesOf(all: Manager[], fields: Fields): ManagedFieldsEntry[] {
  for (const entry of all)
    entry.fields = new Set([...entry.fields].filter((field) => fields.has(field)));
  const managers = all
    .filter((entry) => entry.fields.size > 0)
    .sort((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1));

  const updaters = managers.filter(({ operation }) => operation === 'Update');
  if (updaters.length > MAX_UPDATE_MANAGERS) {
    const ancient = managerFor(managers, ANCIENT, 'Update');
    for (const old of updaters
      .filter((entry) => entry !== ancient)
      .slice(0, 1 - MAX_UPDATE_MANAGERS)) {
      old.fields.forEach((field) => ancient.fields.add(field));
      old.fields.clear();
      ancient.time = old.time;
    }
    return entriesOf(managers, fields);
  }
  return managers.map(({ manager, operation, time, fields: set }) => ({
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

function takeFrom(managers: Manager[], fields: Set<Field>): void {
  for (const entry of managers)
    for (const field of entry.fields) if (fields.has(field)) entry.fields.delete(field);
}

/** Removes the fields that nobody owns, and then the maps that this leaves empty and unowned. */
function removeUnowned(fields: Fields, dropped: Field[], managers: Manager[]): void {
  const owned = new Set(managers.flatMap((entry) => [...entry.fields]));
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
): Managed {
  const fields = flatten(after);
  const changed = changedFields(flatten(before), fields);
  const managers = managersOf(entries);
  takeFrom(managers, changed);
  if (changed.size > 0) {
    const self = managerFor(managers, actor.manager, 'Update');
    changed.forEach((field) => self.fields.add(field));
    self.time = actor.time;
  }
  return { content: unflatten(fields), managedFields: entriesOf(managers, fields) };
}

/** Merges a configuration over the live object, or gives the conflicts that forbid it. */
export function apply(
  live: ResourceInput,
  config: ResourceInput,
  actor: Actor,
  force: boolean,
): Managed | { conflicts: Conflict[] } {
  const fields = flatten(live);
  const sent = flatten(config);
  const managers = managersOf(live.metadata?.managedFields);
  const self = managerFor(managers, actor.manager, 'Apply');
  const changed = changedFields(fields, sent);

  const conflicts = managers
    .filter((entry) => entry !== self)
    .flatMap(({ manager, operation, fields: held }) =>
      [...held]
        .filter((field) => changed.has(field))
        .filter((field) => operation === 'Apply' || actor.yieldsTo?.(manager, field))
        .map((field) => ({ manager, field: displayField(field) })),
    );
  if (conflicts.length > 0 && !force) return { conflicts };
  takeFrom(managers, changed);

  // A manager holds a map only when it sends it empty; otherwise it holds the map's entries.
  const parents = new Set([...sent.keys()].map(parentOf));
  const applied = new Set(
    [...sent.keys()].filter((field) => sent.get(field) !== MAP || !parents.has(field)),
  );
  const dropped = [...self.fields].filter((field) => !applied.has(field));
  if (changed.size > 0 || dropped.length > 0 || applied.size !== self.fields.size)
    self.time = actor.time;
  self.fields = applied;

  for (const [field, value] of sent) fields.set(field, value);
  if (dropped.length > 0) removeUnowned(fields, dropped, managers);
  return { content: unflatten(fields), managedFields: entriesOf(managers, fields) };
}

/** The object without some of its fields and managers. */
export function without(object: ResourceInput, dropped: Field[], ids: string[]): Managed {
  const fields = flatten(object);
  for (const field of dropped) fields.delete(field);
  const managers = managersOf(object.metadata?.managedFields).filter(
    ({ operation, manager }) => !ids.includes(managerId({ operation, manager })),
  );
  // Once more, since labels and annotations are never kept empty.
  const left = flatten(unflatten(fields));
  return { content: unflatten(left), managedFields: entriesOf(managers, left) };
}
