export const STORE_ERROR_REASONS = [
  'unavailable',
  'timeout',
  'full',
  'compacted',
  'future',
  /** The write is larger than the store takes, even alone. */
  'too_large',
  /** etcd's `--max-txn-ops` has no room for even one write. */
  'too_many_operations',
  /** The login failed, or the user's role does not allow the call. */
  'denied',
  /** etcd has raised its CORRUPT alarm. */
  'corrupt',
  'no_leader',
  /** etcd is too far behind with earlier writes to take another. */
  'overloaded',
  /** The endpoints lead to more than one etcd cluster. */
  'mixed_clusters',
  /** The write's fence does not hold. */
  'fenced',
] as const;

export type StoreErrorReason = (typeof STORE_ERROR_REASONS)[number];

/** The message is for operators: it may name etcd's addresses. */
export class StoreError extends Error {
  override readonly name = 'StoreError';

  constructor(
    readonly reason: StoreErrorReason,
    message: string,
    /** The request had left this process, so a write may have been applied, or may yet be. */
    readonly outcomeUnknown: boolean = false,
  ) {
    super(message);
  }
}

export function fenced(key: string): StoreError {
  return new StoreError('fenced', `the store's "${key}" is not what the write expects`);
}

export function isStoreError(error: unknown, ...reasons: StoreErrorReason[]): boolean {
  return error instanceof StoreError && reasons.includes(error.reason);
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
