import type { RecordItem, RecordView } from '../records/stored-format.js';
import type { Log } from '../telemetry/log.js';

/** The few records that need looking after, kept apart so that nothing has to scan the cache. */
export class RecordIndex {
  readonly unreadable = new Set<RecordItem>();
  readonly expiring = new Set<RecordItem>();

  constructor(
    views: RecordView[],
    private readonly log: Log,
  ) {
    for (const view of views) {
      view.listen({
        onChange: ({ before, after }) => {
          if (before) for (const set of [this.unreadable, this.expiring]) set.delete(before);
          if (after) this.add(after);
        },
        onReset: () => {
          for (const set of [this.unreadable, this.expiring])
            for (const item of set) if (item.key.startsWith(view.root)) set.delete(item);
          for (const item of view.items()) this.add(item);
        },
      });
    }
  }

  private add(item: RecordItem): void {
    const { key, revision, note } = item;
    if (note.ttl) this.expiring.add(item);
    if (!note.unreadable) return;
    this.unreadable.add(item);
    const fields = { key: Buffer.from(key, 'latin1').toString(), revision, cause: note.unreadable };
    this.log.sample('unreadable', 'error', 'unreadable record', fields);
  }
}
