import type { ChangeType, Resource } from '#api';
import type { Change } from '#store';
import { atRevision, objectOf, type Note } from '../../records/stored-format.js';
import type { Metrics } from '../../telemetry/metrics.js';
import type { ListOptions } from '../read/list-options.js';
import { present } from '../read/presentation.js';

export function frame(type: string, object: object): Buffer {
  return Buffer.from(`${JSON.stringify({ type, object })}\n`);
}

/** One change on its way to watchers. It is parsed and encoded once, however many they are. */
export class WatchEvent {
  readonly key: string;
  /** About the size of what it holds and sends, known without encoding it. */
  readonly bytes: number;
  private objects: { before?: Resource; after?: Resource } | undefined;
  private readonly frames = new Map<string, Buffer>();

  constructor(
    readonly change: Change<Note>,
    private readonly metrics: Metrics,
  ) {
    const { before, after } = change;
    this.key = (after ?? before)?.key ?? '';
    this.bytes = Math.max(before?.value.length ?? 0, after?.value.length ?? 0);
  }

  /** The event as one watcher sees it, if it does: an object that leaves its selector is DELETED. */
  frameFor({ kind, selector, format }: ListOptions): Buffer | undefined {
    const { change } = this;
    this.objects ??= { before: objectOf(change.before), after: objectOf(change.after) };
    const selected = (object?: Resource): Resource | undefined =>
      object && (!selector || selector(object.metadata)) ? object : undefined;
    const [before, after] = [selected(this.objects.before), selected(this.objects.after)];
    const object = after ?? before;
    if (!object) return undefined;

    const type: ChangeType = !after ? 'DELETED' : before ? 'MODIFIED' : 'ADDED';
    let encoded = this.frames.get(type + format);
    if (!encoded) {
      encoded = frame(type, present(kind, atRevision(object, change.revision), format));
      this.frames.set(type + format, encoded);
      this.metrics.watchEncodings.inc();
    }
    return encoded;
  }
}
