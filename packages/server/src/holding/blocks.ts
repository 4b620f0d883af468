import { View } from '#store';

export const BLOCKS_ROOT = 'blocks/';

export const blockKey = (universe: string): string => `${BLOCKS_ROOT}${universe}/block`;

/** A universe is blocked while its key exists. The value says since when. */
export function createBlocksView(): View<undefined> {
  return new View({ root: BLOCKS_ROOT, inspect: () => undefined, historyBytes: 0 });
}
