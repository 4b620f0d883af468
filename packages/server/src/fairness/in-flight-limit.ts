import type { LimitName, Limits } from '#api';
import { overLimit } from '../errors.js';

/** Bounds work in progress. No tenant may take more than half, so there is room for another. */
export class InFlightLimit {
  private total = 0;
  private readonly byTenant = new Map<string, number>();

  constructor(
    private readonly limits: Limits,
    private readonly limit: LimitName,
    private readonly what: string,
  ) {}

  /** Runs the work, or refuses at once with 429. */
  async run<T>(tenant: string, work: () => Promise<T>): Promise<T> {
    const leave = this.enter(tenant);
    try {
      return await work();
    } finally {
      leave();
    }
  }

  /** Takes a place, or refuses with 429. Returns the function that gives it back. */
  enter(tenant: string): () => void {
    const max = this.limits[this.limit];
    const held = this.byTenant.get(tenant) ?? 0;
    if (this.total >= max) throw overLimit(429, `too many ${this.what}`, this.limits, this.limit);
    if (held >= max / 2) {
      throw overLimit(
        429,
        `too many ${this.what}: one tenant may have half of the limit`,
        this.limits,
        this.limit,
      );
    }
    this.total++;
    this.byTenant.set(tenant, held + 1);
    return () => {
      this.total--;
      const left = (this.byTenant.get(tenant) ?? 1) - 1;
      if (left === 0) this.byTenant.delete(tenant);
      else this.byTenant.set(tenant, left);
    };
  }
}
