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
  const spec = content.spec ?? {};
  const unchanged = previous && jsonEqual(spec, contentOf(previous.object).spec);
  return {
    version: FORMAT_VERSION,
    object: {
      metadata: {
        name,
        namespace,
        uid: uid ?? randomUUID(),
        generation: unchanged ? generation : generation + 1,
        creationTimestamp: creationTimestamp ?? formatTime(now),
        ...content.metadata,
        managedFields: managedFields.length > 0 ? managedFields : undefined,
      },
      spec,
      apiVersion: API_VERSION,
      kind,
    },
  };
}
