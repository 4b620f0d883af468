import type { Limits } from '#api';
import { View } from '#store';
import { createHistoryView } from '../key-history/format.js';
import { KINDS, type Kinds } from '../kinds/table.js';
import { inspector, lastReadable, type RecordView } from '../records/stored-format.js';

/** A view for each kind of the API, and one of the key histories. Whatever is listed here is cached, exported and deleted. */
export type Views = Record<keyof typeof KINDS | 'keyHistory', RecordView>;

export function createViews({ watchHistoryBytes }: Limits, kinds: Kinds = KINDS): Views {
  const views = Object.entries(kinds).map(([name, kind]) => [
    name,
    createView(kind, watchHistoryBytes),
  ]);
  return { ...Object.fromEntries(views), keyHistory: createHistoryView() } as Views;
}

function createView({ format, schema }: Kinds[string], historyBytes: number): RecordView {
  const inspect = inspector(format, schema.zod);
  const view: RecordView = new View({
    root: format.root,
    tailMarker: format.tailMarker,
    tailModel: format.tailModel,
    historyBytes,
    inspect(entry) {
      const note = inspect(entry);
      if (!note.unreadable) return note;
      // The view still has the version that this one replaces.
      const replaced = view.partition(view.partitionOf(entry.key) ?? '')?.get(entry.key);
      return { ...note, lastReadable: lastReadable(replaced) };
    },
  });
  return view;
}

export function viewOf(views: Views, { format }: Kinds[string]): RecordView {
  const view = Object.values(views).find(({ root }) => root === format.root);
  if (!view) throw new Error(`no view holds ${format.root}`);
  return view;
}
