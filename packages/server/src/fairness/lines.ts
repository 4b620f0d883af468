/** Runs the tasks that have one name one after another. */
export class Lines {
  private readonly last = new Map<string, Promise<unknown>>();

  async run<T>(name: string, task: () => Promise<T>): Promise<T> {
    const result = this.last.get(name)?.then(task, task) ?? task();
    this.last.set(name, result);
    try {
      return await result;
    } finally {
      if (this.last.get(name) === result) this.last.delete(name);
    }
  }
}

const FEW = 4;

/** For tasks that take much memory: runs four at once, and no tenant has two in the queue. */
export class FewAtOnce {
  private readonly byTenant = new Lines();
  private readonly shared = new Lines();
  private started = 0;

  run<T>(tenant: string, task: () => Promise<T>): Promise<T> {
    return this.byTenant.run(tenant, () => this.shared.run(String(this.started++ % FEW), task));
  }
}
