import type { Entry } from '../store.js';
import { fromDelta, toDelta } from './delta.js';

/**
 * An entry in the cache, with what the cache's owner noted about it when it arrived.
 *
 * Values are most of the cache's memory. Neighbours often end alike, and start nearly alike. So a
 * value is kept in two parts: the tail is shared with a neighbour that has the same one, and the
 * head is kept as its difference from a neighbour's.
 */
export class Item<Note> implements Entry {
  readonly key: string;
  readonly revision: number;
  /** The head of this item or of another. */
  private readonly model: string;
  /** Undefined when the model is this item's own head. */
  private readonly delta: string | undefined;
  private readonly tail: string;

  constructor(
    { key, value, revision }: Entry,
    readonly note: Note,
    tailStart: number,
    neighbours: (Item<Note> | undefined)[],
  ) {
    this.key = key;
    this.revision = revision;
    const [head, tail] = [value.slice(0, tailStart), value.slice(tailStart)];
    // V8's slices keep the whole string alive, so each part has to be copied for the rest to go.
    this.tail = neighbours.find((each) => each?.tail === tail)?.tail ?? structuredClone(tail);

    // A model outlives its own item, so a small item must not keep a large one.
    const model = neighbours.find((each) => each && each.model.length < 2 * head.length)?.model;
    const delta = model && toDelta(head, model);
    const isWorthIt = delta && delta.length < 0.6 * head.length;
    this.model = isWorthIt ? model : structuredClone(head);
    this.delta = isWorthIt ? delta : undefined;
  }

  get value(): string {
    return (this.delta === undefined ? this.model : fromDelta(this.delta, this.model)) + this.tail;
  }
}
