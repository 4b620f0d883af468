import pLimit from 'p-limit';

/** Runs the tasks that have one name one after another. */
export class KeyedMutex {
  private readonly last = new Map<string, Promise<unknown>>();

  /** Resolves when the caller holds the lock, with the function that releases it. */
  async enter(name: string): Promise<() => void> {
    const before = this.last.get(name);
    let resolve = (): void => undefined;
    const over = new Promise<void>((settle) => (resolve = settle));
    this.last.set(name, over);
    await before;
    return () => {
      if (this.last.get(name) === over) this.last.delete(name);
      resolve();
    };
  }

  async run<T>(name: string, task: () => Promise<T>): Promise<T> {
    const leave = await this.enter(name);
    return task().finally(leave);
  }
}

const FEW = 4;

/** For tasks that take much memory: runs four at once, and no tenant has two in the queue. */
export class FewAtOnce {
  private readonly byTenant = new KeyedMutex();
  private readonly limit = pLimit(FEW);

  run<T>(tenant: string, task: () => Promise<T>): Promise<T> {
    return this.byTenant.run(tenant, () => this.limit(task));
  }
}
