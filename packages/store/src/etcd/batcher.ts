import { asError, StoreError } from '../errors.js';
import type { CommitResult, Write } from '../store.js';

/** etcd allows 128 operations and 1.5 MiB in a request. */
const MAX_WRITES = 64;
const MAX_CHARACTERS = 300_000;
/** Writes that arrive while these are out share the next transaction. */
const MAX_IN_FLIGHT = 2;

interface Pending {
  write: Write;
  state: 'queued' | 'sent' | 'abandoned';
  settle(result: CommitResult | Error): void;
}

/** Sends writes as one transaction, and gives each its own result. */
export type SendBatch = (writes: Write[]) => Promise<(CommitResult | Error)[]>;

/**
 * Gathers writes into shared transactions, since a gRPC call costs Node far more than a write costs
 * etcd. A transaction has one revision, so it takes one write from each group, in turn: a watcher
 * that resumes from a revision misses nothing, and a busy group cannot crowd out the others.
 */
export class Batcher {
  private readonly queues = new Map<string, Pending[]>();
  private inFlight = 0;
  private scheduled = false;

  constructor(private readonly send: SendBatch) {}

  add(write: Write): Promise<CommitResult> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => {
          const sent = pending.state === 'sent';
          pending.state = 'abandoned';
          reject(
            new StoreError(
              sent ? 'timeout' : 'unavailable',
              'etcd did not take a write in time',
              sent,
            ),
          );
        },
        Math.max(0, write.deadline - Date.now()),
      );
      const pending: Pending = {
        write,
        state: 'queued',
        settle(result) {
          clearTimeout(timer);
          if (result instanceof Error) reject(result);
          else resolve(result);
        },
      };
      const queue = this.queues.get(write.group) ?? [];
      queue.push(pending);
      this.queues.set(write.group, queue);
      this.schedule();
    });
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      while (this.queues.size > 0 && this.inFlight < MAX_IN_FLIGHT) {
        const batch = this.takeBatch();
        if (batch.length > 0) void this.run(batch);
      }
    });
  }

  private takeBatch(): Pending[] {
    const batch: Pending[] = [];
    const served: [string, Pending[]][] = [];
    const keys = new Set<string>();
    let characters = 0;
    for (const [group, queue] of this.queues) {
      const [next] = queue;
      if (!next || keys.has(next.write.key)) continue;
      characters += next.write.value?.length ?? 0;
      if (batch.length === MAX_WRITES || (batch.length > 0 && characters > MAX_CHARACTERS)) break;
      queue.shift();
      this.queues.delete(group);
      if (queue.length > 0) served.push([group, queue]);
      if (next.state === 'abandoned') continue;
      next.state = 'sent';
      keys.add(next.write.key);
      batch.push(next);
    }
    for (const [group, queue] of served) this.queues.set(group, queue);
    return batch;
  }

  private async run(batch: Pending[]): Promise<void> {
    this.inFlight++;
    const results = await this.send(batch.map(({ write }) => write)).catch((error: unknown) =>
      batch.map(() => asError(error)),
    );
    results.forEach((result, index) => batch[index]?.settle(result));
    this.inFlight--;
    this.schedule();
  }
}
