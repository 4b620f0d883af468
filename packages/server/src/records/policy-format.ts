import type { PolicySpec } from '#api';
import type { RecordFormat, StoredRecord } from './stored-format.js';

export type PolicyRecord = StoredRecord<PolicySpec>;

/** Outside `v1/`, where a replica of version 0.1.0 would count a policy as an unreadable endpoint. */
export const POLICY_FORMAT: RecordFormat<PolicyRecord> = { root: 'policies/' };
