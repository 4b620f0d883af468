// What the record of a policy holds beside the object.
import { z } from 'zod';
import type { PolicySpec } from '#api';
import { FORMAT_VERSION, type RecordFormat, type StoredRecord } from './stored-format.js';

/** Who changed what in a policy, as far as an apply needs to know it. */
export interface Origins {
  /** For each revocation and withdrawal that a manifest added: who applied that manifest. */
  appliers: Map<string, string>;
  /** The entries that were taken off a list of who may, other than by a manifest. Oldest first. */
  removed: string[];
}

export interface PolicyRecord extends StoredRecord<PolicySpec> {
  /**
   * The stored form of `Origins`, which version 0.2.0 neither writes nor keeps. `addedBy` has a word for
   * each entry of `revoked` and then of `withdrawnKeys`: an index into `appliers`, or nothing.
   */
  origins?: { appliers: string[]; addedBy: string; removed: string[] };
}

const versionOf = ({ spec }: PolicyRecord['object']): number =>
  spec.allowedKeys ? 2 : FORMAT_VERSION;

export const POLICY_FORMAT: RecordFormat<PolicyRecord> = {
  // Outside `v1/`, where a replica of version 0.1.0 would count a policy as an unreadable endpoint.
  root: 'policies/',
  // Version 0.2.0 would publish what `allowedKeys` keeps out, so it must find such a policy unreadable.
  versionOf,
  properties: {
    origins: z
      .object({ appliers: z.array(z.string()), addedBy: z.string(), removed: z.array(z.string()) })
      .optional(),
  },
};

export type ListName = keyof PolicySpec;
export type ListEntry = NonNullable<PolicySpec[ListName]>[number];

/** The lists of who and what is shut out. The others say who and what may. */
export const DENY_LISTS = ['revoked', 'withdrawnKeys'] as const;

/** An entry as one text, such as `revoked name=node-7`. Go clients send the unused fields empty. */
export function entryText(list: ListName, entry: ListEntry): string {
  if (typeof entry === 'string') return `${list} ${entry}`;
  return `${list} ${Object.entries(entry)
    .find(([, value]) => value !== '')
    ?.join('=')}`;
}

const denials = (spec: PolicySpec): string[] =>
  DENY_LISTS.flatMap((list) => spec[list]?.map((entry) => entryText(list, entry)) ?? []);

export function originsOf({ object, origins }: PolicyRecord): Origins {
  const indexes = origins?.addedBy.split(' ') ?? [];
  const appliers = new Map<string, string>();
  denials(object.spec).forEach((entry, at) => {
    const applier = origins?.appliers[parseInt(indexes[at] ?? '')];
    if (applier !== undefined) appliers.set(entry, applier);
  });
  return { appliers, removed: origins?.removed ?? [] };
}

/** The record with another spec, and with the version and the origins that go with that spec. */
export function policyRecordOf(
  record: PolicyRecord,
  spec: PolicySpec,
  origins: Origins = originsOf(record),
): PolicyRecord {
  const object = { ...record.object, spec };
  const added = denials(spec).map((entry) => origins.appliers.get(entry));
  const appliers = [...new Set(added)].filter((applier) => applier !== undefined);
  const addedBy = added.map((each) => (each === undefined ? '' : appliers.indexOf(each))).join(' ');
  return {
    version: versionOf(object),
    origins: { appliers, addedBy, removed: origins.removed },
    object,
  };
}
