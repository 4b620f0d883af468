import type { ServerResponse } from 'node:http';
import type { EndpointList, Limits } from '#api';
import { sizeOf, type Cache, type ScanPage } from '#store';
import { overLimit } from '../../errors.js';
import { FewAtOnce } from '../../fairness/keyed-mutex.js';
import { QUEUES, type Scheduler } from '../../fairness/scheduler.js';
import { StreamBudget, type Stream } from '../../fairness/stream-budget.js';
import { objectOf, type Note } from '../../records/stored-format.js';
import type { Views } from '../../registry/views.js';
import { reportRefusal, type Telemetry } from '../../telemetry/telemetry.js';
import { JSON_HEADERS } from '../../transport/respond.js';
import { REQUEST_TIMEOUT_MS } from '../call.js';
import { encodeContinue, type ListOptions } from './list-options.js';
import { listEnvelope, presentItem } from './presentation.js';

/** How much stored text is worked through in one step. */
export const SLICE_CHARACTERS = 48 * 1024;
/** What it costs to refer to an object that the cache holds anyway. */
export const REFERENCE_BYTES = 8;

export interface ListParts {
  cache: Cache;
  views: Views;
  scheduler: Scheduler;
  limits: Limits;
  telemetry: Telemetry;
}

/** Writes lists a slice at a time, so that a large one holds up nobody and is never whole in memory. */
export class Lists {
  private readonly unread: StreamBudget;
  private readonly historyReads = new FewAtOnce();
  /** By the prefix of a universe's keys: the lists that are being sent from the cache, with their revisions. */
  private readonly snapshots = new Map<string, Map<Stream, number>>();

  constructor(private readonly parts: ListParts) {
    const { limits, telemetry, views } = parts;
    const { message, options } = overLimit(429, 'a list was not read', limits, 'maxListBuffer');
    this.unread = new StreamBudget(limits.maxListBuffer, ({ tenant: universe }) =>
      reportRefusal(telemetry, options.refusal ?? '', { universe, detail: message }),
    );
    for (const view of Object.values(views))
      view.listen({
        // What the cache lets go of, a list that began earlier still holds.
        onChange: ({ partition, before }) => {
          for (const [stream, revision] of this.snapshots.get(view.prefixOf(partition)) ?? [])
            if (before && before.revision <= revision) this.hold(stream, sizeOf(before));
        },
        onReset: () => undefined,
      });
  }

  async send(response: ServerResponse, options: ListOptions, revision: number): Promise<void> {
    const { kind, universe, tenant, prefix, selector, format, limit } = options;
    const [envelope, member] = listEnvelope(kind, format);
    const metadata: EndpointList['metadata'] = { resourceVersion: String(revision) };
    let text = `${JSON.stringify(envelope).slice(0, -1)},"${member}":[`;
    let count = 0;
    let work = 0;
    const start = (): ServerResponse =>
      response.headersSent ? response : response.writeHead(200, JSON_HEADERS);

    const stream = this.unread.open(response, universe);
    try {
      scan: for await (const { items, remaining } of this.pages(stream, options, revision)) {
        for (const [index, item] of items.entries()) {
          const object = objectOf(item);
          if (object && (!selector || selector(object.metadata))) {
            text += (count++ > 0 ? ',' : '') + JSON.stringify(presentItem(kind, object, format));
          }
          const left = items.length - index - 1 + remaining;
          if (count === limit && left > 0) {
            metadata.continue = encodeContinue(revision, prefix, item.key);
            if (!selector) metadata.remainingItemCount = left;
            break scan;
          }
          work += item.value.length;
          if (work < SLICE_CHARACTERS) continue;
          start().write(Buffer.from(text));
          text = '';
          work = 0;
          await stream.drained();
          await this.parts.scheduler.take(QUEUES.lists(tenant), response);
        }
      }
      start().end(`${text}],"metadata":${JSON.stringify(metadata)}}`);
    } finally {
      stream.close();
    }
  }

  /** Sends an answer that is ready. It counts against the budget if its client does not read it. */
  async sendWhole(response: ServerResponse, universe: string, body: Buffer): Promise<void> {
    const stream = this.unread.open(response, universe);
    response.writeHead(200, { ...JSON_HEADERS, 'Content-Length': body.length }).write(body);
    await stream.drained();
    stream.close();
    response.end();
  }

  /** Each page counts against the budget while it is in use. */
  private async *pages(
    stream: Stream,
    { view, universe, tenant, prefix, after }: ListOptions,
    revision: number,
  ): AsyncGenerator<ScanPage<Note>> {
    const { cache } = this.parts;
    const universePrefix = view.prefixOf(universe);
    const cached = view.isUnchangedSince(universe, revision);
    const scan = cache.scan(
      view,
      { partition: universe, prefix, after, revision },
      REQUEST_TIMEOUT_MS,
    );
    const snapshots = this.snapshots.get(universePrefix) ?? new Map<Stream, number>();
    if (cached) this.snapshots.set(universePrefix, snapshots.set(stream, revision));
    try {
      while (!stream.response.destroyed) {
        const page = await (cached
          ? scan.next()
          : this.historyReads.run(tenant, () => scan.next()));
        if (page.done) return;
        const { items } = page.value;
        const bytes = cached
          ? items.length * REFERENCE_BYTES
          : items.reduce((sum, item) => sum + sizeOf(item), 0);
        this.hold(stream, bytes);
        yield page.value;
        stream.hold(-bytes);
      }
    } finally {
      if (snapshots.delete(stream) && snapshots.size === 0) this.snapshots.delete(universePrefix);
    }
  }

  /** If cutting the stalled lists was not enough, the largest of the others goes, but never the last. */
  private hold(stream: Stream, bytes: number): void {
    const { unread } = this;
    stream.hold(bytes);
    while (unread.exceeded && unread.streams.size > 1)
      unread.cut([...unread.streams].reduce((a, b) => (b.bytes > a.bytes ? b : a)));
  }
}
