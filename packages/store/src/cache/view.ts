import type { Entry, StoreEvent } from '../store.js';
import { Item, type Layout } from './item.js';
import { Partition, sizeOf } from './partition.js';

export interface Change<Note> {
  partition: string;
  revision: number;
  before: Item<Note> | undefined;
  after: Item<Note> | undefined;
}

export interface ViewOptions<Note> extends Layout {
  /** Only keys of the form `<root><partition>/<rest>` are kept. */
  root: string;
  /** Must not throw. */
  inspect(entry: Entry): Note;
  historyBytes: number;
}

export interface ViewListener<Note> {
  onChange(change: Change<Note>): void;
  /** The view was loaded afresh, so changes may have been skipped. */
  onReset(): void;
}

/** A view's next contents. The old ones are served until `finish`. */
export interface Loading {
  add(entry: Entry): void;
  /** `rewound`: the view should have seen one of the entries, so the store's history has changed. */
  compare(): 'same' | 'changed' | 'rewound';
  /** The partitions in which the next contents are not what the view has now. */
  differing(): Set<string>;
  itemsOf(partition: string): Entry[];
  finish(): void;
  /** Tells the view's listeners. */
  announce(): void;
}

/** Roughly the memory that remembering a change takes. */
function weightOf({ before, after }: Change<unknown>): number {
  return 200 + sizeOf(before) + sizeOf(after);
}

/** One root of the store as of one revision, in memory, with its recent changes. */
export class View<Note> {
  /** 0 until the first load. The same in all the views of a cache. */
  revision = 0;
  /** These three leave out partitions that are empty. */
  readonly totals = { partitions: 0, items: 0, bytes: 0 };

  private partitions = new Map<string, Partition<Note>>();
  private history: Change<Note>[] = [];
  private historyBytes = 0;
  /** `historyFrom` for partitions that have nothing in them. */
  private absentSince = 0;
  /** A neighbour for the first item of a partition. */
  private newest: Item<Note> | undefined;
  private readonly listeners = new Set<ViewListener<Note>>();

  constructor(private readonly options: ViewOptions<Note>) {}

  get root(): string {
    return this.options.root;
  }

  prefixOf(partition: string): string {
    return `${this.options.root}${partition}/`;
  }

  /** Undefined when the partition is empty. */
  partition(name: string): Partition<Note> | undefined {
    const partition = this.partitions.get(name);
    return partition?.size ? partition : undefined;
  }

  partitionNames(): string[] {
    return [...this.partitions.keys()].filter((name) => this.partition(name));
  }

  *items(): Generator<Item<Note>> {
    for (const partition of this.partitions.values()) yield* partition.items();
  }

  /** Whether the partition is now what it was at a revision. */
  isUnchangedSince(name: string, revision: number): boolean {
    return (this.partitions.get(name)?.changedAt ?? this.absentSince) <= revision;
  }

  /** A partition's changes after a revision, or undefined if any of them may be forgotten. */
  changesSince(name: string, revision: number): Change<Note>[] | undefined {
    if (revision < (this.partitions.get(name)?.historyFrom ?? this.absentSince)) return undefined;
    if (this.isUnchangedSince(name, revision)) return [];
    return this.history.filter((change) => change.revision > revision && change.partition === name);
  }

  listen(listener: ViewListener<Note>): void {
    this.listeners.add(listener);
  }

  partitionOf(key: string): string | undefined {
    const { root } = this.options;
    const end = key.indexOf('/', root.length);
    return key.startsWith(root) && end > 0 ? key.slice(root.length, end) : undefined;
  }

  /** The item for an entry: the cached one if it is the same, which saves inspecting it again. */
  itemFor(entry: Entry, neighbour?: Item<Note>): Item<Note> {
    const { key, value, revision } = entry;
    const cached = this.partitions.get(this.partitionOf(key) ?? '')?.get(key);
    if (cached?.revision === revision && cached.value === value) return cached;
    const neighbours = [cached, neighbour, this.newest];
    return (this.newest = new Item(entry, this.options.inspect(entry), this.options, neighbours));
  }

  startLoad(revision: number): Loading {
    const partitions = new Map<string, Partition<Note>>();
    const totals = { partitions: 0, items: 0, bytes: 0 };
    let kept = 0;
    let rewound = false;
    return {
      add: (entry) => {
        const name = this.partitionOf(entry.key);
        if (name === undefined) return;
        let partition = partitions.get(name);
        if (!partition) partitions.set(name, (partition = new Partition(revision)));
        const item = this.itemFor(entry, partition.latest);
        totals.bytes += partition.put(item.key, item);
        totals.items++;
        if (item === this.partitions.get(name)?.get(item.key)) kept++;
        else rewound ||= item.revision <= this.revision;
      },
      compare: () => {
        if (rewound) return 'rewound';
        return kept === totals.items && kept === this.totals.items ? 'same' : 'changed';
      },
      differing: () => {
        const names = new Set<string>();
        for (const [name, { size }] of this.partitions)
          if (size !== (partitions.get(name)?.size ?? 0)) names.add(name);
        for (const [name, partition] of partitions) {
          const present = this.partitions.get(name);
          for (const item of partition.items())
            if (item !== present?.get(item.key)) names.add(name);
        }
        return names;
      },
      itemsOf: (name) => [...(partitions.get(name)?.items() ?? [])],
      finish: () => {
        this.partitions = partitions;
        this.history = [];
        this.historyBytes = 0;
        this.revision = this.absentSince = revision;
        Object.assign(this.totals, totals, { partitions: partitions.size });
      },
      announce: () => this.listeners.forEach((listener) => listener.onReset()),
    };
  }

  /**
   * True if the partition has changed before in the same revision, which only another program
   * does. Whoever resumes from that revision may have seen just part of it, so nobody can.
   */
  apply({ key, value, revision }: StoreEvent): boolean {
    const name = this.partitionOf(key);
    if (name === undefined) return false;
    let partition = this.partitions.get(name);
    const crowded = partition?.changedAt === revision;
    if (!partition) this.partitions.set(name, (partition = new Partition(this.absentSince)));

    const before = partition.get(key);
    const after =
      value === undefined ? undefined : this.itemFor({ key, value, revision }, partition.latest);
    const sizeBefore = partition.size;
    this.totals.bytes += partition.put(key, after);
    this.totals.items += partition.size - sizeBefore;
    this.totals.partitions += Math.sign(partition.size) - Math.sign(sizeBefore);
    partition.changedAt = revision;
    if (crowded) partition.historyFrom = revision + 1;

    const change = { partition: name, revision, before, after };
    this.history.push(change);
    this.historyBytes += weightOf(change);
    if (this.historyBytes > this.options.historyBytes) this.trimHistory();
    for (const listener of this.listeners) listener.onChange(change);
    return crowded;
  }

  /** Each partition knows what it has lost, so a busy one does not expire a quiet one's watches. */
  private trimHistory(): void {
    let forgotten = 0;
    for (const change of this.history) {
      if (this.historyBytes <= this.options.historyBytes * 0.9) break;
      forgotten++;
      this.historyBytes -= weightOf(change);
      const partition = this.partitions.get(change.partition);
      if (!partition) continue;
      partition.historyFrom = Math.max(partition.historyFrom, change.revision);
      if (partition.size === 0 && partition.changedAt === change.revision) {
        this.partitions.delete(change.partition);
        this.absentSince = Math.max(this.absentSince, partition.historyFrom);
      }
    }
    this.history = this.history.slice(forgotten);
  }
}
