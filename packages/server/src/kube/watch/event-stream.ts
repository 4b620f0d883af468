import type { ServerResponse } from 'node:http';
import type { ApiError } from '../../errors.js';
import { QUEUES, type Scheduler } from '../../fairness/scheduler.js';
import type { Stream } from '../../fairness/stream-budget.js';
import { REFERENCE_BYTES, SLICE_CHARACTERS } from '../read/list-stream.js';
import type { ListOptions } from '../read/list-options.js';
import { presentBookmark } from '../read/presentation.js';
import { frame, WatchEvent } from './watch-event.js';

/** A change, or an event that is encoded already. */
export type Outgoing = WatchEvent | Buffer;

/** What comes before live changes. */
export interface Backlog {
  events: Iterable<Outgoing>;
  length: number;
}

export function bookmark(
  revision: number,
  { kind, format }: ListOptions,
  annotations?: Record<string, string>,
): Buffer {
  return frame(
    'BOOKMARK',
    presentBookmark(kind, { resourceVersion: String(revision), annotations }, format),
  );
}

/** One client's stream: first its backlog, then live changes, at the pace that it reads. */
export class EventStream {
  /** Live changes not yet written. The backlog is in the cache anyway, and is not counted. */
  waitingBytes = 0;

  private readonly response: ServerResponse;
  private queue: Outgoing[] = [];
  private ending = false;
  private wake: (() => void) | undefined;

  /** @param from Changes up to this revision are in the backlog, or known to the client. */
  constructor(
    private readonly stream: Stream,
    readonly options: ListOptions,
    private readonly from: number,
    /** Throws if the client is no longer a member or an owner. */
    readonly reauthenticate: () => unknown,
  ) {
    this.response = stream.response;
    this.response.on('close', () => this.wake?.());
  }

  /** Whether the client has stopped taking what is written. */
  private get stalled(): boolean {
    return this.response.writableNeedDrain;
  }

  offer(event: WatchEvent): void {
    if (
      this.ending ||
      this.response.destroyed ||
      event.change.revision <= this.from ||
      !event.key.startsWith(this.options.prefix)
    )
      return;
    this.account(event.bytes);
    this.push(event);
  }

  /** Queued behind the changes up to this revision, so it never promises more than was sent. */
  offerBookmark(revision: number): void {
    if (this.ending || !this.options.bookmarks || this.stalled) return;
    this.push(bookmark(Math.max(revision, this.from), this.options));
  }

  /** Ends the stream once what is queued has been sent. */
  end(error?: ApiError): void {
    if (this.ending) return;
    if (error) this.push(frame('ERROR', error.toStatus()));
    this.ending = true;
    this.wake?.();
  }

  /** The client resumes from the last whole event that it read. */
  abort(): void {
    this.ending = true;
    this.queue = [];
    this.stream.close();
    this.response.destroy();
  }

  /** Resolves when the stream is over, for whatever reason. */
  async run({ events, length }: Backlog, scheduler: Scheduler): Promise<void> {
    try {
      this.stream.hold(length * REFERENCE_BYTES);
      await this.send(events, scheduler);
      this.stream.hold(-length * REFERENCE_BYTES);
      while (!this.response.destroyed && (this.queue.length > 0 || !this.ending)) {
        if (this.queue.length === 0) await new Promise<void>((resolve) => (this.wake = resolve));
        else await this.send(this.dequeue(), scheduler);
      }
      this.response.end();
    } finally {
      this.stream.close();
    }
  }

  private *dequeue(): Generator<Outgoing> {
    for (let next; (next = this.queue.shift());) {
      if (next instanceof WatchEvent) this.account(-next.bytes);
      yield next;
    }
  }

  private async send(events: Iterable<Outgoing>, scheduler: Scheduler): Promise<void> {
    const { response, options } = this;
    await scheduler.take(QUEUES.watches(options.tenant), response);
    let work = 0;
    for (const event of events) {
      if (response.destroyed) return;
      const encoded = event instanceof WatchEvent ? event.frameFor(options) : event;
      if (encoded) response.write(encoded);
      work += event instanceof WatchEvent ? event.bytes : event.length;
      if (work < SLICE_CHARACTERS) continue;
      work = 0;
      await this.stream.drained();
      await scheduler.take(QUEUES.watches(options.tenant), response);
    }
    await this.stream.drained();
  }

  private push(event: Outgoing): void {
    this.queue.push(event);
    this.wake?.();
    this.wake = undefined;
  }

  private account(growth: number): void {
    this.waitingBytes += growth;
    this.stream.hold(growth);
  }
}
