import type { Limits } from '#api';
import { View } from '#store';
import { inspectRecord, ROOT, TAIL_MARKER, type Note } from './record.js';

/** A view for each kind of the API. Whatever is listed here is cached, exported and deleted. */
export type Views = Record<'endpoints', View<Note>>;

export function createViews({ watchHistoryBytes }: Limits): Views {
  return {
    endpoints: new View({
      root: ROOT,
      inspect: inspectRecord,
      tailMarker: TAIL_MARKER,
      historyBytes: watchHistoryBytes,
    }),
  };
}
