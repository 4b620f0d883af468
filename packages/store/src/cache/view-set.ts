import type { StoreEvent } from '../store.js';
import type { Loading, View } from './view.js';

/** Moves several views as one, so that no listener of one finds another at a different revision. */
export class ViewSet {
  constructor(readonly all: readonly View<unknown>[]) {}

  get revision(): number {
    return this.all[0]?.revision ?? 0;
  }

  /** Each entry goes to the view whose root it is under. */
  startLoad(revision: number): Omit<Loading, 'announce'> {
    const loadings = this.all.map((view) => view.startLoad(revision));
    return {
      add(entry) {
        for (const loading of loadings) loading.add(entry);
      },
      finish() {
        for (const loading of loadings) loading.finish();
        for (const loading of loadings) loading.announce();
      },
    };
  }

  apply(event: StoreEvent): void {
    for (const view of this.all) view.revision = event.revision;
    for (const view of this.all) view.apply(event);
  }
}
