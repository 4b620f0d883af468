import { ReadersShare } from './readers-share.js';
import type { Steps } from './steps.js';

const SLICE_MILLISECONDS = 0.5;
const MAX_TURNS_IN_SLICE = 32;
/** A tenant whose single step ran this long then sits out three times as long. */
const LONG_STEP_MILLISECONDS = 10;
const MAX_REST_MILLISECONDS = 500;

interface Tenant {
  name: string;
  waiting: (() => void)[];
  resting: boolean;
}

/**
 * Shares the one thread. Members' work waits here before each costly step, and is let through one
 * tenant after another, for a short slice of each round of the event loop. Public reads never wait
 * here, so they are held up by one slice at most, and slices are skipped while readers are owed.
 */
export class Scheduler {
  readonly readers = new ReadersShare();
  private readonly tenants = new Map<string, Tenant>();
  private readonly ready = new Set<Tenant>();
  private waitingCount = 0;
  private scheduled = false;

  take(name: string): Promise<void> {
    return new Promise((resolve) => {
      const tenant = this.tenants.get(name) ?? { name, waiting: [], resting: false };
      this.tenants.set(name, tenant);
      tenant.waiting.push(resolve);
      this.waitingCount++;
      if (!tenant.resting) this.ready.add(tenant);
      this.schedule();
    });
  }

  /** Runs long work for one slice in each of the tenant's turns. */
  async through<T>(name: string, steps: Steps<T>): Promise<T> {
    for (;;) {
      await this.take(name);
      const until = performance.now() + SLICE_MILLISECONDS;
      do {
        const step = steps.next();
        if (step.done) return step.value;
      } while (performance.now() < until);
    }
  }

  /** Node runs a resolved promise's continuation between two immediates, which lets us time it. */
  private schedule(): void {
    if (this.scheduled || this.ready.size === 0) return;
    this.scheduled = true;
    let sliceStart: number | undefined;
    let skipped = false;
    let running: { tenant: Tenant; since: number } | undefined;
    const step = (isLast: boolean): void => {
      const now = performance.now();
      if (sliceStart === undefined) skipped = this.readers.claimRound(now);
      sliceStart ??= now;
      if (running) {
        this.readers.charge('turn', now - running.since);
        this.finish(running.tenant, now - running.since);
      }
      running = undefined;
      const [tenant] = this.ready;
      if (isLast) {
        this.scheduled = false;
        this.schedule();
      } else if (tenant && !skipped && now - sliceStart < SLICE_MILLISECONDS) {
        this.ready.delete(tenant);
        this.waitingCount--;
        running = { tenant, since: now };
        tenant.waiting.shift()?.();
      }
    };
    // A round that will probably be the readers' should not cost them a row of idle immediates.
    const scheduler = Math.min(this.waitingCount, this.readers.isOwed ? 1 : MAX_TURNS_IN_SLICE);
    for (let left = scheduler; left >= 0; left--) setImmediate(step, left === 0);
  }

  private finish(tenant: Tenant, elapsed: number): void {
    tenant.resting = elapsed >= LONG_STEP_MILLISECONDS;
    if (tenant.resting) {
      this.ready.delete(tenant);
      setTimeout(() => this.finish(tenant, 0), Math.min(3 * elapsed, MAX_REST_MILLISECONDS));
    } else if (tenant.waiting.length === 0) {
      this.tenants.delete(tenant.name);
    } else {
      this.ready.add(tenant);
      this.schedule();
    }
  }
}
