import type { Limits } from '#api';
import { Refusal } from '#pki';
import type { Change } from '#store';
import { ApiError, expired, overLimit, toApiError } from '../../errors.js';
import type { Turns } from '../../fairness/scheduler.js';
import { Unread } from '../../fairness/stream-budget.js';
import type { Note, RecordItem } from '../../records/stored-format.js';
import type { Views } from '../../registry/views.js';
import { reportRefusal, type Telemetry } from '../../telemetry/telemetry.js';
import { JSON_HEADERS } from '../../transport/respond.js';
import type { Call } from '../call.js';
import type { ListOptions } from '../read/list-options.js';
import { Notice } from './watch-event.js';
import { bookmark, EventStream, type Backlog, type Outgoing } from './event-stream.js';

const BOOKMARK_PERIOD = 10_000;
/** As in kube-apiserver, a watch lasts between one and two of these unless it asks otherwise. */
const DEFAULT_LIFETIME = 30 * 60_000;
const MAX_LIFETIME = 24 * 3_600_000;

interface Audience {
  /** Includes watches that are still waiting for the cache. */
  seats: number;
  watchers: Set<EventStream>;
}

export interface HubParts {
  views: Views;
  turns: Turns;
  limits: Limits;
  telemetry: Telemetry;
}

/** Fans the replica's one etcd watch out to its clients. */
export class WatchHub {
  size = 0;

  private readonly audiences = new Map<string, Audience>();
  private readonly unread: Unread;
  private closed = false;

  constructor(private readonly parts: HubParts) {
    this.unread = new Unread(parts.limits.maxWatchBufferTotal, ({ tenant }) =>
      this.reportCut(tenant, 'maxWatchBufferTotal'),
    );
    for (const view of Object.values(parts.views))
      view.listen({
        onChange: (change) => {
          if (view === parts.views.policies) this.review(change.partition);
          this.publish(change);
        },
        onReset: () => {
          const error = new ApiError(
            410,
            'this replica has reloaded its data and may have skipped changes: list again',
          );
          this.forEach((watcher) => watcher.end(error));
        },
      });
  }

  /** @param catchUp Brings the cache up to what the client asked for; false if etcd has no such revision. */
  async serve(call: Call, options: ListOptions, catchUp: () => Promise<boolean>): Promise<void> {
    const { limits } = this.parts;
    const audience = this.audiences.get(options.universe) ?? { seats: 0, watchers: new Set() };
    if (audience.seats >= limits.maxUniverseWatches)
      throw overLimit(429, 'this universe has too many watches', limits, 'maxUniverseWatches');
    if (this.size >= limits.maxWatches)
      throw overLimit(429, 'this replica has too many watches', limits, 'maxWatches');
    this.audiences.set(options.universe, audience);
    audience.seats++;
    this.size++;
    try {
      await this.stream(call, options, audience, await catchUp());
    } finally {
      this.size--;
      if (--audience.seats === 0) this.audiences.delete(options.universe);
    }
  }

  /** Ends the watches in a universe whose clients have lost their place. */
  review(universe: string): void {
    for (const watcher of this.audiences.get(universe)?.watchers ?? []) this.judge(watcher);
  }

  /** Ends every watch where its client can resume it, on another replica. */
  close(): void {
    this.closed = true;
    this.forEach((watcher) => this.finish(watcher));
  }

  /** Takes the backlog and subscribes with no `await` between, so nothing is missed or doubled. */
  private async stream(
    { request, response, readmit }: Call,
    options: ListOptions,
    { watchers }: Audience,
    known: boolean,
  ): Promise<void> {
    if (this.closed) {
      const details = { retryAfterSeconds: 1 };
      throw new ApiError(503, 'this replica is shutting down: watch again', { details });
    }
    // The policy may have changed while the cache caught up.
    const { member } = readmit();
    const { turns } = this.parts;
    const { view } = options;
    const from = Math.max(view.revision, options.revision ?? 0);
    const backlog = known ? this.backlog(options, from) : undefined;
    const watcher = new EventStream(
      this.unread.open(response, options.universe),
      options,
      from,
      readmit,
    );
    watchers.add(watcher);

    // A watch may be silent for long, so TCP has to notice a client that has gone.
    request.socket.setKeepAlive(true, 60_000);
    response.writeHead(200, JSON_HEADERS).flushHeaders();
    if (!known)
      watcher.end(
        new ApiError(410, `too large resource version: ${from}: list again, from the start`),
      );
    if (!backlog || request.method === 'HEAD') watcher.end(expired(options.revision ?? 0));

    const wanted = options.timeoutSeconds
      ? options.timeoutSeconds * 1000
      : DEFAULT_LIFETIME * (1 + Math.random());
    const lifetime = Math.min(wanted, MAX_LIFETIME);
    const timer = setTimeout(() => this.finish(watcher), lifetime);
    const certified = member instanceof Refusal ? Infinity : member.expiresAt + 1 - Date.now();
    // A timer can fire a little early by the clock that dates are read from.
    const lapse =
      certified < lifetime ? setTimeout(() => this.judge(watcher), certified + 100) : undefined;
    const bookmarks = setInterval(() => watcher.offerBookmark(view.revision), BOOKMARK_PERIOD);
    try {
      await watcher.run(backlog ?? { events: [], length: 0 }, turns);
      // Or the client would ask for its next watch on this connection.
      if (this.closed) request.socket.destroySoon();
    } finally {
      clearTimeout(timer);
      clearTimeout(lapse);
      clearInterval(bookmarks);
      watchers.delete(watcher);
    }
  }

  /** Undefined if some of it has been forgotten. */
  private backlog(options: ListOptions, from: number): Backlog | undefined {
    const { view, universe, revision, sendInitialEvents } = options;
    if (sendInitialEvents ?? !revision) {
      // Changes outside the prefix are not counted against this watcher, so it may not hold their objects.
      const all = view.partition(universe)?.sorted() ?? [];
      const items = all.filter(({ key }) => key.startsWith(options.prefix));
      return { events: this.initialEvents(items, options, from), length: items.length };
    }
    const changes = revision ? view.changesSince(universe, revision) : [];
    return changes && { events: this.notices(changes, options), length: changes.length };
  }

  private *initialEvents(
    items: RecordItem[],
    options: ListOptions,
    from: number,
  ): Generator<Outgoing> {
    // Oldest first: a client that is cut off here resumes from its last event, and misses nothing.
    for (const after of items.sort((a, b) => a.revision - b.revision)) {
      yield* this.notices(
        [{ partition: options.universe, revision: after.revision, before: undefined, after }],
        options,
      );
    }
    if (options.sendInitialEvents && options.bookmarks)
      yield bookmark(from, options, { 'k8s.io/initial-events-end': 'true' });
  }

  private *notices(changes: Change<Note>[], { prefix }: ListOptions): Generator<Notice> {
    for (const change of changes) {
      const notice = new Notice(change, this.parts.telemetry.metrics);
      if (notice.key.startsWith(prefix)) yield notice;
    }
  }

  private publish(change: Change<Note>): void {
    const audience = this.audiences.get(change.partition);
    if (!audience) return;
    const { limits, telemetry } = this.parts;
    const notice = new Notice(change, telemetry.metrics);
    for (const watcher of audience.watchers) {
      watcher.offer(notice);
      if (watcher.waitingBytes <= limits.maxWatchBuffer) continue;
      this.reportCut(change.partition, 'maxWatchBuffer');
      audience.watchers.delete(watcher);
      watcher.abort();
    }
  }

  private judge(watcher: EventStream): void {
    try {
      watcher.readmit();
    } catch (error) {
      watcher.end(toApiError(error));
    }
  }

  private reportCut(universe: string, limit: 'maxWatchBuffer' | 'maxWatchBufferTotal'): void {
    const { limits, telemetry } = this.parts;
    const { message, options } = overLimit(429, 'a watcher fell too far behind', limits, limit);
    reportRefusal(telemetry, options.refusal ?? '', { universe, detail: message });
  }

  private finish(watcher: EventStream): void {
    watcher.offerBookmark(watcher.options.view.revision);
    watcher.end();
  }

  private forEach(action: (watcher: EventStream) => void): void {
    for (const { watchers } of this.audiences.values()) watchers.forEach(action);
  }
}
