import { View } from '#store';

const ROOT = 'blocks/';

export const blockKey = (universe: string): string => `${ROOT}${universe}/block`;

/** A universe is blocked while its key exists. The value says since when. */
export function createBlocksView(): View<undefined> {
  return new View({ root: ROOT, inspect: () => undefined, historyBytes: 0 });
}
