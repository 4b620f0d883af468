import { asError, StoreError, type StoreErrorReason } from '../errors.js';

/** etcd wants a login, or a newer one. */
export const STALE_LOGIN = /login has expired|revision of auth store is old|user name is empty/;

/** Failures after which a write is certain not to have been applied. */
const REFUSALS: [RegExp, StoreErrorReason][] = [
  [/has been compacted/, 'compacted'],
  [/is a future revision/, 'future'],
  // gRPC's limit comes first for a request that is well over etcd's.
  [/request is too large|received message larger than max/, 'too_large'],
  [/too many operations/, 'too_many_operations'],
  [/permission denied|authentication failed/, 'denied'],
  [STALE_LOGIN, 'denied'],
  [/corrupt cluster/, 'corrupt'],
  [/etcdserver: no leader|raft proposal dropped/, 'no_leader'],
  [/too many requests/, 'overloaded'],
  [/not supported for learner/, 'unavailable'],
  [/No connection established|Name resolution failed/, 'unavailable'],
  [/closed before call started|client was already closed/, 'unavailable'],
];

const UNCERTAIN: [RegExp, StoreErrorReason][] = [
  // etcd applies the write that fills it, and reports an error.
  [/database space exceeded/, 'full'],
  [/DEADLINE_EXCEEDED|timed out/, 'timeout'],
];

/** etcd3's errors carry no code, so they are told apart by their text. */
export function toStoreError(thrown: unknown, endpoint: string): StoreError {
  if (thrown instanceof StoreError) return thrown;
  const { message } = asError(thrown);
  const [refusal, uncertain] = [REFUSALS, UNCERTAIN].map(
    (table) => table.find(([pattern]) => pattern.test(message))?.[1],
  );
  const reason = refusal ?? uncertain ?? 'unavailable';
  return new StoreError(reason, `etcd ${endpoint}: ${message}`, !refusal);
}

/** Whether another node might do better. Any of them would repeat the other answers. */
export function blamesNode({ reason }: StoreError): boolean {
  return ['unavailable', 'timeout', 'no_leader', 'mixed_clusters'].includes(reason);
}
