import type { Entry } from '../store.js';

/**
 * An entry in the cache, with what the cache's owner noted about it when it arrived.
 *
 * Neighbouring values often end alike, and are most of the cache's memory. So a value is kept in
 * two parts, and the second is shared with a neighbour that has the same one.
 */
export class Item<Note> implements Entry {
  readonly key: string;
  readonly revision: number;
  private readonly head: string;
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
    const shared = neighbours.find((neighbour) => neighbour?.tail === tail);
    this.tail = shared?.tail ?? tail;
    // V8's slices keep the whole string alive, so the head has to be copied for the rest to go.
    this.head = shared ? structuredClone(head) : head;
  }

  get value(): string {
    return this.head + this.tail;
  }
}
