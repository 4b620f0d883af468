import { View } from '#store';

const ROOT = 'blocks/';

/** A universe is blocked while it has any key under this root, whatever the value. */
export function createBlocksView(): View<undefined> {
  return new View({ root: ROOT, inspect: () => undefined, historyBytes: 0 });
}
