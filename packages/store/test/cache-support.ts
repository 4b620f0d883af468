import { onTestFinished } from 'vitest';
import { Cache, View } from '#store';

export const soon = () => Date.now() + 60_000;

export async function follow(store, historyBytes = 2 ** 20, storeCheck = undefined) {
  const [loads, changes] = [[], []];
  const view = new View({ root: 'v1/', inspect: () => 0, historyBytes });
  const cache = new Cache(store, {
    views: [view],
    storeCheck,
    onLoad: (reason) => loads.push(reason),
    onError() {},
  });
  view.listen({ onChange: (change) => changes.push(change), onReset() {} });
  cache.start();
  onTestFinished(() => cache.stop());
  await cache.sync('u', soon());
  return {
    cache,
    view,
    loads,
    changes,
    keys: () => [...view.items()].map(({ key }) => key).sort(),
  };
}
