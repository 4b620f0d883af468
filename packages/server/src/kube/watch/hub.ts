// Watches. A watcher gets every change after its revision, once and in order, or its stream is ended
// so that it can resume or list again. One that does not read costs a bounded amount of memory.
import type { Limits } from '#api';
import { Refusal } from '#pki';
import type { Change } from '#store';
import { ApiError, expired, overLimit, toApiError } from '../../errors.js';
import type { Scheduler } from '../../fairness/scheduler.js';
import { StreamBudget } from '../../fairness/stream-budget.js';
import type { Note, RecordItem } from '../../records/stored-format.js';
import type { Views } from '../../registry/views.js';
import { reportRefusal, type Telemetry } from '../../telemetry/telemetry.js';
import { keepOpen } from '../../transport/connections.js';
import { JSON_HEADERS } from '../../transport/respond.js';
import type { Call } from '../call.js';
import type { ListOptions } from '../read/list-options.js';
import { checkRoomForWatch } from './room.js';
import { WatchEvent } from './watch-event.js';
import { bookmark, EventStream, type Backlog, type Outgoing } from './event-stream.js';

const BOOKMARK_PERIOD = 10_000;
/** As in kube-apiserver, a watch lasts between one and two of these unless it asks otherwise. */
const DEFAULT_LIFETIME = 30 * 60_000;
const MAX_LIFETIME = 24 * 3_600_000;

interface UniverseWatches {
  /** Includes watches that are still waiting for the cache. */
  count: number;
  watchers: Set<EventStream>;
}

export interface HubParts {
  views: Views;
  scheduler: Scheduler;
  limits: Limits;
  telemetry: Telemetry;
}

/** Fans the replica's one etcd watch out to its clients. */
export class WatchHub {
  size = 0;

  private readonly byUniverse = new Map<string, UniverseWatches>();
  private readonly budget: StreamBudget;
  private closed = false;

  constructor(private readonly parts: HubParts) {
    this.budget = new StreamBudget(parts.limits.maxWatchBufferTotal, ({ tenant }) =>
      this.reportCut(tenant, 'maxWatchBufferTotal'),
    );
    for (const view of Object.values(parts.views))
      view.listen({
        onChange: (change) => {
          if (view === parts.views.policies) this.reauthenticateAll(change.partition);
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
    const watches = this.byUniverse.get(options.universe) ?? { count: 0, watchers: new Set() };
    checkRoomForWatch(this.parts.limits, watches.count, this.size);
    keepOpen(call.response);
    this.byUniverse.set(options.universe, watches);
    watches.count++;
    this.size++;
    try {
      await this.stream(call, options, watches, await catchUp());
    } finally {
      this.size--;
      if (--watches.count === 0) this.byUniverse.delete(options.universe);
    }
  }

  /** Ends the watches in a universe whose clients are no longer members or owners. */
  reauthenticateAll(universe: string): void {
    for (const watcher of this.byUniverse.get(universe)?.watchers ?? []) this.endIfShutOut(watcher);
  }

  /** Ends every watch where its client can resume it, on another replica. */
  close(): void {
    this.closed = true;
    this.forEach((watcher) => this.finish(watcher));
  }

  /** Takes the backlog and subscribes with no `await` between, so nothing is missed or doubled. */
  private async stream(
    { request, response, reauthenticate }: Call,
    options: ListOptions,
    { watchers }: UniverseWatches,
    known: boolean,
  ): Promise<void> {
    if (this.closed) {
      const details = { retryAfterSeconds: 1 };
      throw new ApiError(503, 'this replica is shutting down: watch again', { details });
    }
    // The policy may have changed while the cache caught up.
    const { member } = reauthenticate();
    const { scheduler } = this.parts;
    const { view } = options;
    const from = Math.max(view.revision, options.revision ?? 0);
    const backlog = known ? this.backlog(options, from) : undefined;
    const watcher = new EventStream(
      this.budget.open(response, options.universe),
      options,
      from,
      reauthenticate,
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
      certified < lifetime
        ? setTimeout(() => this.endIfShutOut(watcher), certified + 100)
        : undefined;
    const bookmarks = setInterval(() => watcher.offerBookmark(view.revision), BOOKMARK_PERIOD);
    // A client that has closed its sending side cannot be told from one that has gone.
    const onEnd = (): void => this.finish(watcher);
    if (request.socket.readableEnded) onEnd();
    request.socket.on('end', onEnd);
    try {
      await watcher.run(backlog ?? { events: [], length: 0 }, scheduler);
      // Or the client would ask for its next watch on this connection.
      if (this.closed) request.socket.destroySoon();
    } finally {
      request.socket.off('end', onEnd);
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
    return changes && { events: this.watchEvents(changes, options), length: changes.length };
  }

  private *initialEvents(
    items: RecordItem[],
    options: ListOptions,
    from: number,
  ): Generator<Outgoing> {
    // Oldest first: a client that is cut off here resumes from its last event, and misses nothing.
    for (const after of items.sort((a, b) => a.revision - b.revision)) {
      yield* this.watchEvents(
        [{ partition: options.universe, revision: after.revision, before: undefined, after }],
        options,
      );
    }
    if (options.sendInitialEvents && options.bookmarks)
      yield bookmark(from, options, { 'k8s.io/initial-events-end': 'true' });
  }

  private *watchEvents(changes: Change<Note>[], { prefix }: ListOptions): Generator<WatchEvent> {
    for (const change of changes) {
      const event = new WatchEvent(change, this.parts.telemetry.metrics);
      if (event.key.startsWith(prefix)) yield event;
    }
  }

  private publish(change: Change<Note>): void {
    const watches = this.byUniverse.get(change.partition);
    if (!watches) return;
    const { limits, telemetry } = this.parts;
    const event = new WatchEvent(change, telemetry.metrics);
    for (const watcher of watches.watchers) {
      watcher.offer(event);
      if (watcher.waitingBytes <= limits.maxWatchBuffer) continue;
      this.reportCut(change.partition, 'maxWatchBuffer');
      watches.watchers.delete(watcher);
      watcher.abort();
    }
  }

  private endIfShutOut(watcher: EventStream): void {
    try {
      watcher.reauthenticate();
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
    for (const { watchers } of this.byUniverse.values()) watchers.forEach(action);
  }
}
