import type { Entry } from '../store.js';
import { fromDelta, toDelta } from './delta.js';

/** What a view's values have in common. */
export interface Layout {
  /** Neighbours are likely to be alike from the last occurrence of this text on. */
  tailMarker?: string;
  /** Pieces that most tails hold, even those of strangers. */
  tailModel?: string;
}

/**
 * An entry in the cache, with what the cache's owner noted about it when it arrived.
 *
 * Values are most of the cache's memory. Neighbours often end alike, and start nearly alike. So a
 * value is kept in two parts: the tail is shared with a neighbour that has the same one, or else
 * kept as its difference from the layout's model. The head is kept as its difference from a neighbour's.
 */
export class Item<Note> implements Entry {
  readonly key: string;
  readonly revision: number;
  /** The size of the value in UTF-8, known without putting it together. */
  readonly bytes: number;
  /** The head of this item or of another. */
  private readonly model: string;
  /** Undefined when the model is this item's own head. */
  private readonly delta: string | undefined;
  private readonly tail: string;
  /** Undefined when the tail is kept as it is. */
  private readonly tailModel: string | undefined;

  constructor(
    { key, value, revision }: Entry,
    readonly note: Note,
    { tailMarker = '', tailModel }: Layout,
    neighbours: (Item<Note> | undefined)[],
  ) {
    this.key = key;
    this.revision = revision;
    this.bytes = Buffer.byteLength(value);
    const tailStart = Math.max(0, value.lastIndexOf(tailMarker));
    const [head, tail] = [value.slice(0, tailStart), value.slice(tailStart)];
    const twin = neighbours.find((each) => each?.wholeTail === tail);
    const packed = !twin && tailModel ? toDelta(tail, tailModel) : undefined;
    // V8's slices keep the whole string alive, so each part has to be copied for the rest to go.
    this.tail = twin?.tail ?? structuredClone(packed ?? tail);
    this.tailModel = packed === undefined ? twin?.tailModel : tailModel;

    // A model outlives its own item, so a small item must not keep a large one.
    const model = neighbours.find((each) => each && each.model.length < 2 * head.length)?.model;
    const delta = model && toDelta(head, model);
    const isWorthIt = delta && delta.length < 0.6 * head.length;
    this.model = isWorthIt ? model : structuredClone(head);
    this.delta = isWorthIt ? delta : undefined;
  }

  get value(): string {
    const head = this.delta === undefined ? this.model : fromDelta(this.delta, this.model);
    return head + this.wholeTail;
  }

  /** True only if the two values end alike, from the layout's marker on. It puts neither together. */
  hasTailOf(other: Item<Note>): boolean {
    return this.tail === other.tail && this.tailModel === other.tailModel;
  }

  private get wholeTail(): string {
    return this.tailModel === undefined ? this.tail : fromDelta(this.tail, this.tailModel);
  }
}
