import type { ServerResponse } from 'node:http';

/** An answer that the kernel has not taken by now is waiting for its client. */
const STALL_MILLISECONDS = 10;

/** One streamed answer, and the memory that it keeps alive. */
export class Stream {
  bytes = 0;

  constructor(
    readonly response: ServerResponse,
    readonly tenant: string,
    private readonly budget: StreamBudget,
  ) {}

  /** Negative to give memory back. */
  hold(bytes: number): void {
    if (!this.budget.streams.has(this)) return;
    this.bytes += bytes;
    this.budget.total += bytes;
    if (bytes > 0) this.budget.enforce();
  }

  /** Resolves when the client has taken what was written, or has gone. */
  async drained(): Promise<void> {
    const { response, budget } = this;
    if (!response.writableNeedDrain || response.destroyed) return;
    let written = 0;
    const timer = setTimeout(() => {
      budget.stalled.add(this);
      this.hold((written = response.writableLength));
    }, STALL_MILLISECONDS);
    await new Promise<void>((resolve) => {
      const done = (): void => {
        response.off('drain', done).off('close', done);
        resolve();
      };
      response.on('drain', done).on('close', done);
    });
    clearTimeout(timer);
    budget.stalled.delete(this);
    this.hold(-written);
  }

  close(): void {
    this.hold(-this.bytes);
    this.budget.streams.delete(this);
    this.budget.stalled.delete(this);
  }
}

/**
 * A budget for the memory that streamed answers hold. Past it, those are cut whose clients stopped
 * reading longest ago, so that a client that reads is not the one to pay for one that does not.
 */
export class StreamBudget {
  total = 0;
  readonly streams = new Set<Stream>();
  /** In the order in which they stalled. */
  readonly stalled = new Set<Stream>();

  constructor(
    private readonly limit: number,
    private readonly onCut: (stream: Stream) => void,
  ) {}

  open(response: ServerResponse, tenant: string): Stream {
    const stream = new Stream(response, tenant, this);
    this.streams.add(stream);
    return stream;
  }

  get exceeded(): boolean {
    return this.total > this.limit;
  }

  enforce(): void {
    for (const stream of this.stalled) {
      if (!this.exceeded) return;
      this.cut(stream);
    }
  }

  cut(stream: Stream): void {
    stream.close();
    stream.response.destroy();
    this.onCut(stream);
  }
}
