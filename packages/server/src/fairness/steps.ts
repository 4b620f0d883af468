/** Long work that yields wherever it may be put aside. `Scheduler.through` runs it a slice at a time. */
export type Steps<T> = Generator<void, T, void>;

/** Runs it all now. */
export function finish<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
