// The values that pass between the steps of a write.
import type { Kind, VerbName } from '../kinds/kind.js';
import type { RecordItem, StoredRecord } from '../records/stored-format.js';

/** What is written, and by whom. */
export interface Target {
  kind: Kind;
  universe: string;
  namespace: string | undefined;
  name: string;
  /** The member's Common Name; absent when the server itself writes. */
  member?: string;
  address: string;
  verb: VerbName | 'expire';
}

/** The record as one attempt found it. */
export interface Found {
  key: string;
  item: RecordItem | undefined;
  /** Undefined also when the item cannot be read. */
  record: StoredRecord | undefined;
}

/** A change that is ready to commit. Without `next` and `value`, it is a delete. */
export interface Plan {
  found: Found;
  next?: StoredRecord;
  value?: string;
}
