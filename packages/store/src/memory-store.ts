import {
  byKey,
  clockRevision,
  later,
  LocalStore,
  within,
  type Bounds,
  type Row,
} from './local-store.js';
import type { CommitResult, Write } from './store.js';

/** Keeps everything in this process. */
export class MemoryStore extends LocalStore {
  private readonly rows: Map<string, Row>;

  constructor() {
    const rows = new Map<string, Row>();
    const inside = (bounds: Bounds): Row[] =>
      [...rows.values()].filter(({ key }) => within(key, bounds));
    super(
      {
        get: (key) => rows.get(key),
        first: (bounds, limit) => inside(bounds).sort(byKey).slice(0, limit),
        count: (bounds) => inside(bounds).length,
      },
      clockRevision(),
    );
    this.rows = rows;
  }

  commit(write: Write): Promise<CommitResult> {
    return later(() => {
      const { results, commit } = this.plan([write]);
      for (const { key, value, revision, version } of commit?.events ?? []) {
        if (value === undefined) this.rows.delete(key);
        else this.rows.set(key, { key, value, revision, version });
      }
      if (commit) this.publish(commit);
      return results[0] as CommitResult;
    });
  }
}
