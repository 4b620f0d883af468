export type StoreErrorReason = 'unavailable' | 'timeout' | 'full' | 'compacted' | 'future';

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

export function isStoreError(error: unknown, ...reasons: StoreErrorReason[]): boolean {
  return error instanceof StoreError && reasons.includes(error.reason);
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
