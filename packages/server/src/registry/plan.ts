// The values that pass between the steps of a write.
import type { RecordItem, StoredRecord } from '../records/stored-format.js';
import type { ListChange } from '../revocation/policy-changes.js';

/** What a write does to its universe's JWKS, and to who may write there. */
export interface JwksDiff {
  /** How many entries the universe wants published, before the write and after it. */
  wanted: [before: number, after: number];
  /** By `kid`. A changed key is in both lists. */
  removed: string[];
  added: string[];
  /** Those of the added keys that were stored already, but not published. */
  broughtBack: string[];
  /** The keys that a kOps registration will retire when the grace period ends. */
  retiring: string[];
  /** The endpoints whose last writers stop being members, by name. */
  shutOut: string[];
  accessChanges: ListChange[];
  /** A key leaves the JWKS, or the object lets go of one that only others keep there. */
  withdraws: boolean;
}

export const NO_DIFF: JwksDiff = {
  wanted: [0, 0],
  removed: [],
  added: [],
  broughtBack: [],
  retiring: [],
  shutOut: [],
  accessChanges: [],
  withdraws: false,
};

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
  keys: JwksDiff;
  next?: StoredRecord;
  value?: string;
}
