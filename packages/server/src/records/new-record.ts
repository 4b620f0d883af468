import { randomUUID } from 'node:crypto';
import { API_VERSION, formatTime, jsonEqual } from '#api';
import { contentOf } from '../managed-fields/field-set.js';
import type { Managed } from '../managed-fields/merge.js';
import { FORMAT_VERSION, type StoredRecord } from './stored-format.js';

export interface Identity {
  kind: string;
  namespace: string | undefined;
  name: string;
}

/** A write's result, with the metadata that the server sets for every kind. */
export function newRecord(
  previous: StoredRecord | undefined,
  { content, managedFields }: Managed,
  { kind, namespace, name }: Identity,
  now: number,
): StoredRecord {
  const { uid, creationTimestamp, generation = 0 } = previous?.object.metadata ?? {};
  return {
    version: FORMAT_VERSION,
    object: {
      metadata: {
        name,
        namespace,
        uid: uid ?? randomUUID(),
        generation,
        creationTimestamp: creationTimestamp ?? formatTime(now),
        ...content.metadata,
        managedFields: managedFields.length > 0 ? managedFields : undefined,
      },
      spec: content.spec ?? {},
      apiVersion: API_VERSION,
      kind,
    },
  };
}

/** Raises the new record's generation if its spec differs. It comes last, as a kind may revise the spec. */
export function countGeneration(
  { object }: StoredRecord,
  previous: StoredRecord | undefined,
): void {
  if (previous && jsonEqual(contentOf(object).spec, contentOf(previous.object).spec)) return;
  object.metadata.generation = (object.metadata.generation ?? 0) + 1;
}
