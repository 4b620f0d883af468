// This folder shares one replica among clients that do not trust each other: its one thread here, and
// its memory and rates in the files beside this one. The invariant is that a client who asks for
// little is served promptly, whatever the others ask for.
//
// Each round of the event loop has a bounded number of public reads (readers.ts), and then one slice
// for all other work. That work waits in named queues before each costly step. A queue that is within
// its allowance of time goes first. One that has used it up runs only on time that no other queue and
// no reader wants, until the allowance has grown back. Steps are timed, so nothing here estimates a cost.
import { Readers } from './readers.js';
import type { Steps } from './steps.js';
import { ClientGone, Waiters, type Client } from './waiters.js';

const SLICE_MILLISECONDS = 0.5;
const MAX_STEPS_IN_SLICE = 32;
/** The allowance of a queue that has been idle, which is enough for several writes on new connections. */
const ALLOWANCE_MILLISECONDS = 30;
/**
 * The part of the clock's time by which an allowance grows back. A flood fills several queues, and its
 * handshakes, etcd calls and garbage cost as much again outside any step.
 */
const SHARE = 1 / 40;
/** So that a queue that had the thread to itself waits at most 200 ms when readers come. */
const MAX_DEBT_MILLISECONDS = 5;
const SWEEP_MILLISECONDS = 1000;

/**
 * The queues' names. A tenant's writes wait under the tenant's own name, and everything else that it
 * does has another queue, so that neither its watchers nor its lists hold up a rotation.
 */
export const QUEUES = {
  reads: (tenant: string): string => `reads/${tenant}`,
  lists: (tenant: string): string => `lists/${tenant}`,
  watches: (tenant: string): string => `watches/${tenant}`,
  /** Until a chain is verified, all that is known of its client is the address. */
  chains: (address: string): string => `chains/${address}`,
  /** Requests to the Kubernetes API from clients that are neither members nor owners. */
  refusals: 'refusals',
  issuerPages: 'issuer pages',
} as const;

class Queue extends Waiters {
  /** When its allowance will be whole again. */
  private wholeAt = -Infinity;

  isWithinAllowance(now: number): boolean {
    return (this.wholeAt - now) * SHARE < ALLOWANCE_MILLISECONDS;
  }

  charge(milliseconds: number, now: number): void {
    const latest = now + (ALLOWANCE_MILLISECONDS + MAX_DEBT_MILLISECONDS) / SHARE;
    this.wholeAt = Math.min(Math.max(this.wholeAt, now) + milliseconds / SHARE, latest);
  }

  canBeForgotten(now: number): boolean {
    return this.size === 0 && this.wholeAt <= now;
  }
}

export class Scheduler {
  readonly readers = new Readers();
  private readonly queues = new Map<string, Queue>();
  /** The queues in which something waits, the one that was served longest ago first. */
  private readonly ready = new Set<Queue>();
  private isScheduled = false;
  private sweptAt = 0;
  /** How many steps the last slice ran, and how many were asked for since. */
  private demand = 0;

  /** The steps and the reads that wait. */
  get waiting(): number {
    return [...this.ready].reduce((sum, { size }) => sum + size, this.readers.waiting);
  }

  /**
   * Resolves when the caller may run one step, which lasts until it next waits for anything.
   * @param client If this connection closes, the promise is rejected at once with `ClientGone`.
   */
  take(name: string, client?: Client): Promise<void> {
    return new Promise((resolve, reject) => {
      let queue = this.queues.get(name);
      if (!queue) this.queues.set(name, (queue = new Queue()));
      queue.add(() => (client?.destroyed ? reject(new ClientGone()) : resolve()), client);
      this.ready.add(queue);
      this.demand++;
      this.schedule();
    });
  }

  /** Runs long work for one slice at a time. */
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

  /**
   * Plans one slice as a row of immediates. Node runs a resolved promise's continuation between two
   * immediates, so each one times the step that the one before it started.
   */
  private schedule(): void {
    if (this.isScheduled || this.ready.size === 0) return;
    this.isScheduled = true;
    const plannedAt = performance.now();
    let slice: { start: number; readersAreBusy: boolean } | undefined;
    let running: { queue: Queue; since: number } | undefined;
    const step = (isLast: boolean): void => {
      const now = performance.now();
      slice ??= { start: now, readersAreBusy: this.readers.areBusy(now - plannedAt) };
      running?.queue.charge(now - running.since, now);
      running = undefined;
      if (isLast) {
        this.sweep(now);
        this.isScheduled = false;
        this.schedule();
      } else if (now - slice.start < SLICE_MILLISECONDS) {
        const queue = this.next(now, slice.readersAreBusy);
        if (queue) running = { queue, since: now };
      }
    };
    // An immediate that finds nothing to run still costs readers time, so the row follows the demand.
    const length = Math.min(1 + this.demand, MAX_STEPS_IN_SLICE);
    this.demand = 0;
    for (let left = length; left >= 0; left--) setImmediate(step, left === 0);
  }

  /** Starts a step, and returns its queue. */
  private next(now: number, readersAreBusy: boolean): Queue | undefined {
    let chosen: Queue | undefined;
    for (const queue of this.ready) {
      if (queue.size === 0) {
        this.ready.delete(queue);
      } else if (queue.isWithinAllowance(now)) {
        chosen = queue;
        break;
      } else if (!readersAreBusy) {
        chosen ??= queue;
      }
    }
    if (!chosen) return undefined;
    chosen.wakeFirst();
    this.demand++;
    this.ready.delete(chosen);
    if (chosen.size > 0) this.ready.add(chosen);
    return chosen;
  }

  private sweep(now: number): void {
    if (now - this.sweptAt < SWEEP_MILLISECONDS) return;
    this.sweptAt = now;
    for (const [name, queue] of this.queues)
      if (queue.canBeForgotten(now)) this.queues.delete(name);
  }
}
