import type { Limits } from '#api';
import { View } from '#store';
import { KINDS, type Kinds } from '../kinds/table.js';
import { inspector, type RecordView } from '../records/stored-format.js';

/** A view for each kind of the API. Whatever is listed here is cached, exported and deleted. */
export type Views = Record<keyof typeof KINDS, RecordView>;

export function createViews({ watchHistoryBytes }: Limits, kinds: Kinds = KINDS): Views {
  const views = Object.entries(kinds).map(([name, { format, schema }]) => [
    name,
    new View({
      root: format.root,
      inspect: inspector(format, schema.zod),
      tailMarker: format.tailMarker,
      historyBytes: watchHistoryBytes,
    }),
  ]);
  return Object.fromEntries(views) as Views;
}

export function viewOf(views: Views, { format }: Kinds[string]): RecordView {
  const view = Object.values(views).find(({ root }) => root === format.root);
  if (!view) throw new Error(`no view holds ${format.root}`);
  return view;
}
