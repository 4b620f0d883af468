import type { ServerResponse } from 'node:http';
import type { EndpointList } from '#api';
import type { Cache } from '#store';
import type { Turns } from '../../fairness/turns.js';
import { objectOf, type RecordView } from '../../registry/record.js';
import { drained, JSON_HEADERS } from '../../transport/respond.js';
import { PATIENCE } from '../call.js';
import { encodeContinue, type ListOptions } from './options.js';
import { listEnvelope, presentItem } from './presentation.js';

/** How much stored text is worked through in one turn. */
export const SLICE_CHARACTERS = 48 * 1024;

/** Writes a list a slice at a time, so that a large one holds up nobody and is never whole in memory. */
export async function sendList(
  { cache, view, turns }: { cache: Cache; view: RecordView; turns: Turns },
  response: ServerResponse,
  options: ListOptions,
  revision: number,
): Promise<void> {
  const { universe, prefix, after, selector, format, limit } = options;
  const [envelope, member] = listEnvelope(format);
  const metadata: EndpointList['metadata'] = { resourceVersion: String(revision) };
  let text = `${JSON.stringify(envelope).slice(0, -1)},"${member}":[`;
  let count = 0;
  let work = 0;
  const start = (): ServerResponse =>
    response.headersSent ? response : response.writeHead(200, JSON_HEADERS);

  scan: for await (const { items, remaining } of cache.scan(
    view,
    { partition: universe, prefix, after, revision },
    PATIENCE,
  )) {
    for (const [index, item] of items.entries()) {
      const object = objectOf(item);
      if (object && (!selector || selector(object.metadata))) {
        text += (count++ > 0 ? ',' : '') + JSON.stringify(presentItem(object, format));
      }
      const left = items.length - index - 1 + remaining;
      if (count === limit && left > 0) {
        metadata.continue = encodeContinue(revision, prefix, item.key);
        if (!selector) metadata.remainingItemCount = left;
        break scan;
      }
      work += item.value.length;
      if (work < SLICE_CHARACTERS) continue;
      start().write(text);
      text = '';
      work = 0;
      await drained(response);
      await turns.take(universe);
      if (response.destroyed) return;
    }
  }
  start().end(`${text}],"metadata":${JSON.stringify(metadata)}}`);
}
