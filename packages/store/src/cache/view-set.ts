import type { Entry, StoreEvent } from '../store.js';
import type { Loading, View } from './view.js';

/** Moves several views as one, so that no listener of one finds another at a different revision. */
export class ViewSet {
  constructor(readonly all: readonly View<unknown>[]) {}

  get revision(): number {
    return this.all[0]?.revision ?? 0;
  }

  /** How many entries all the views have. */
  get size(): number {
    return this.all.reduce((sum, { totals }) => sum + totals.items, 0);
  }

  /** Undefined for a key that no view keeps. */
  partitionOf(key: string): string | undefined {
    return this.all.find(({ root }) => key.startsWith(root))?.partitionOf(key);
  }

  partitionNames(): Set<string> {
    return new Set(this.all.flatMap((view) => view.partitionNames()));
  }

  itemsOf(partition: string): Entry[] {
    return this.all.flatMap((view) => [...(view.partition(partition)?.items() ?? [])]);
  }

  /** Each entry goes to the view whose root it is under. */
  startLoad(revision: number): Omit<Loading, 'announce'> {
    const loadings = this.all.map((view) => view.startLoad(revision));
    return {
      add(entry) {
        for (const loading of loadings) loading.add(entry);
      },
      compare() {
        const results = loadings.map((loading) => loading.compare());
        if (results.includes('rewound')) return 'rewound';
        return results.includes('changed') ? 'changed' : 'same';
      },
      differing: () => new Set(loadings.flatMap((loading) => [...loading.differing()])),
      itemsOf: (partition) => loadings.flatMap((loading) => loading.itemsOf(partition)),
      finish() {
        for (const loading of loadings) loading.finish();
        for (const loading of loadings) loading.announce();
      },
    };
  }

  advanceTo(revision: number): void {
    for (const view of this.all) view.revision = revision;
  }

  /** Returns what `View.apply` does. */
  apply(event: StoreEvent): boolean {
    this.advanceTo(event.revision);
    return this.all.some((view) => view.apply(event));
  }
}
