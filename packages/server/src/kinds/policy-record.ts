// What the server adds to a write of the policy: the revocations that a manifest may not lift, the notes
// by which the next manifest is judged, and warnings of entries that do nothing.
import { isObject, jsonEqual, LAST_APPLIED, own, quote, tryParseJson, type PolicySpec } from '#api';
import { conflict, invalid } from '../errors.js';
import { decodeFields } from '../managed-fields/field-set.js';
import {
  DENY_LISTS,
  originsOf,
  policyRecordOf,
  type ListName,
  type PolicyRecord,
} from '../records/policy-format.js';
import {
  changesOf,
  describeChange,
  keepOthersDenials,
  originsAfter,
  undoneRemovals,
  type ListChange,
} from '../revocation/policy-changes.js';
import { isSentBack } from '../revocation/sponsorship.js';
import { unmatchedEntries } from '../revocation/unmatched-entries.js';
import type { WriteContext } from './kind.js';

const CLIENT_SIDE = 'kubectl-client-side-apply';
/** More would crowd out the warnings that name keys. */
const SHOWN_ENTRIES = 10;

/** kubectl's two kinds of apply are one applier, so that a job can move from one to the other. */
const applierName = (manager: string = ''): string =>
  manager === CLIENT_SIDE ? 'kubectl' : manager;

/**
 * As in kube-apiserver, except for the lists of what is shut out. An apply keeps others' entries in
 * those, so there is nothing for it to conflict with.
 */
export function conflictsWithUpdater(applier: string, updater: string, field: string): boolean {
  if (applier === 'kubectl' && updater === CLIENT_SIDE) return false;
  return !DENY_LISTS.some((list) => field === `spec\n${list}`);
}

/**
 * Client-side apply is a create or a patch that makes the object match the manifest in its annotation.
 * Its manager can have any name, but kubectl's other commands have names of their own.
 */
function isClientSideApply({ target, sent }: WriteContext<PolicySpec>): boolean {
  if (target.verb !== 'create' && target.verb !== 'patch') return false;
  if (target.manager.startsWith('kubectl-')) return target.manager === CLIENT_SIDE;
  const manifest = tryParseJson(own(sent.metadata?.annotations, LAST_APPLIED) ?? '');
  const spec = isObject(manifest) && isObject(manifest.spec) ? manifest.spec : undefined;
  return (
    spec !== undefined &&
    Object.entries(spec).every(([list, value]) =>
      jsonEqual(value ?? undefined, own(sent.spec, list)),
    )
  );
}

/** Version 0.2.0 stored no origins. There, a list that one manager alone holds is all that manager's. */
function holdsAlone({ object }: PolicyRecord, manager: string, list: ListName): boolean {
  const holders = (object.metadata.managedFields ?? []).filter(({ fieldsV1 = {} }) =>
    decodeFields(fieldsV1).has(`spec\n${list}`),
  );
  return (
    holders.length > 0 &&
    holders.every((each) => applierName(each.manager) === applierName(manager))
  );
}

function atMost(names: string[]): string[] {
  const more = names.length - SHOWN_ENTRIES;
  return more > 0 ? [...names.slice(0, SHOWN_ENTRIES), `and ${more} more`] : names;
}

async function checkNewEntries(changes: ListChange[], context: WriteContext): Promise<void> {
  if (!changes.some(({ is }) => is === 'added')) return;
  const { target, warnings } = context;
  const { endpoints } = await context.universeKeys();
  const keys = endpoints.flatMap(({ candidates }) => candidates);
  const clients = new Set([
    ...endpoints.map(({ writer }) => writer),
    ...keys.flatMap(({ sponsors }) => sponsors),
  ]);
  const unmatched = unmatchedEntries(target.universe, changes, { clients, keys });

  const causes = unmatched
    .filter(({ hasInvisible }) => hasInvisible)
    .map(({ list, entry, meant }) => {
      const shown = quote(entry.slice(list.length + 1)).replace(
        /[^ -~]/gu,
        (character) =>
          `<U+${(character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0')}>`,
      );
      const cure = meant ? `type it again as ${quote(meant)}` : 'type it again';
      const message = `Invalid value: ${shown}: it matches no client, and has an invisible character or a space at its start or end: ${cure}`;
      return { reason: 'FieldValueInvalid', field: `spec.${list}`, message };
    });
  if (causes.length > 0) throw invalid(target, causes);
  // In a universe that is not in use yet, nothing could match.
  if (endpoints.length === 0) return;
  const likeliestFirst = unmatched.toSorted((a, b) => Number(!a.meant) - Number(!b.meant));
  warnings.lists.unmatched = atMost(
    likeliestFirst.map(({ entry, meant }) => (meant ? `${entry} (did you mean ${meant}?)` : entry)),
  );
}

export async function completePolicy(
  record: PolicyRecord,
  previous: PolicyRecord | undefined,
  context: WriteContext<PolicySpec>,
): Promise<PolicyRecord> {
  const { target, caller, sent, warnings } = context;
  const before = previous?.object.spec ?? {};
  const origins = previous
    ? originsOf(previous)
    : { appliers: new Map<string, string>(), removed: [] };
  const isClientSide = isClientSideApply(context);
  const applies = isClientSide || target.verb === 'apply';
  // What someone adds to an object that was read is that person's doing, and no manifest's.
  const isManifest = isClientSide || (applies && !isSentBack(sent));
  const applier = isManifest ? `${caller.keyHash} ${applierName(target.manager)}` : undefined;

  let { spec } = record.object;
  if (applies && previous) {
    const ownLists = DENY_LISTS.filter(
      (list) => !previous.origins && holdsAlone(previous, target.manager, list),
    );
    const isOwn = (list: ListName, entry: string): boolean =>
      isManifest &&
      (origins.appliers.get(entry) === applier || ownLists.some((each) => each === list));
    const merged = keepOthersDenials(before, spec, isOwn);
    spec = merged.spec;
    warnings.lists.notLifted = atMost(merged.kept);
    // The first apply after an upgrade records what the manifest has added so far.
    for (const { list, entry } of changesOf(target.universe, {}, before))
      if (applier && isOwn(list, entry)) origins.appliers.set(entry, applier);
  }

  const changes = changesOf(target.universe, before, spec);
  const undone = applies ? undoneRemovals(changes, origins) : [];
  if (undone.length > 0)
    throw conflict(
      target,
      `this manifest would let back in what someone has shut out, which no apply may, forced or not: ${atMost(undone.map(describeChange)).map(quote).join(', ')}. Nothing was written: bring the manifest up to date, or make that change with "discoveryctl policy" or "kubectl edit"`,
    );
  await checkNewEntries(changes, context);
  return policyRecordOf(record, spec, originsAfter(origins, changes, applier));
}
