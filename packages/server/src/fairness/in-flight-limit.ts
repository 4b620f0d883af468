import type { LimitName, Limits } from '#api';
import { overLimit } from '../errors.js';

/** The tenant under which a universe's owners work, apart from its members. */
export const OWNERS = 'owners/';
/** Room for a policy of the largest size, however low the limit is set. */
const MIN_OWNERS_SLOTS = 4;

/**
 * Bounds work in progress by a number of slots. A universe's members may hold half of them, and its
 * owners another tenth. The last tenth is only for tenants that hold none, so that a few busy
 * universes cannot shut out a quiet one.
 */
export class InFlightLimit {
  private total = 0;
  private readonly byTenant = new Map<string, number>();
  private readonly max: number;

  constructor(
    private readonly limits: Limits,
    private readonly limit: LimitName,
    private readonly what: string,
  ) {
    this.max = limits[limit];
  }

  /** Runs the work, or refuses at once with 429. */
  async run<T>(tenant: string, work: () => Promise<T>): Promise<T> {
    const leave = this.enter(tenant);
    try {
      return await work();
    } finally {
      leave();
    }
  }

  /** Whether a tenant that holds no slot would be refused this many, because others hold them. */
  shutsOut(tenant: string, slots: number): boolean {
    return !this.byTenant.has(tenant) && slots <= this.max && this.total + slots > this.max;
  }

  /** Takes slots, or refuses with 429. Returns the function that gives them back, once. */
  enter(tenant: string, slots: number = 1): () => void {
    const { max } = this;
    const held = this.byTenant.get(tenant) ?? 0;
    const isOwner = tenant.startsWith(OWNERS);
    const share = Math.ceil(isOwner ? Math.max(max / 10, MIN_OWNERS_SLOTS) : max / 2);
    if (this.total + slots > (held === 0 ? max : Math.ceil(0.9 * max))) this.refuse('');
    if (held + slots > share)
      this.refuse(
        isOwner ? ': owners may have a tenth' : ': one tenant may have half of the limit',
      );
    this.change(tenant, slots);
    return () => {
      this.change(tenant, -slots);
      slots = 0;
    };
  }

  private change(tenant: string, slots: number): void {
    this.total += slots;
    const held = (this.byTenant.get(tenant) ?? 0) + slots;
    if (held === 0) this.byTenant.delete(tenant);
    else this.byTenant.set(tenant, held);
  }

  private refuse(detail: string): never {
    throw overLimit(429, `too many ${this.what}${detail}`, this.limits, this.limit);
  }
}
