// Settings of the JavaScript engine, each against a measured cost. None changes behaviour.
import { executionAsyncResource } from 'node:async_hooks';
import { Socket } from 'node:net';
import { getHeapSpaceStatistics, setFlagsFromString, type HeapSpaceInfo } from 'node:v8';

type Space = Pick<HeapSpaceInfo, 'space_name' | 'space_used_size'>;

/** The old generation may grow by so many bytes between two collections, or by this share if that is more. */
const GARBAGE = { bytes: 32e6, percent: 10 };

const kept: object[] = [];

export function tuneV8(): void {
  // A page from etcd survives a collection or two, from which V8 would conclude that all pages last,
  // and keep their garbage in the old generation: about 60 MB for each 100,000 endpoints loaded.
  setFlagsFromString('--no-allocation-site-pretenuring');

  // With memory to spare, V8 lets garbage grow to three times the live data before it collects, and
  // the process keeps that size. It takes only a percentage, which counts from the next collection on.
  limitGarbage();
  setInterval(limitGarbage, 500).unref();

  if (process.versions.node.startsWith('20.')) workAroundNode20();
}

/** The young generation is left out, since on Node 24 it alone can be larger than all the data. */
export function growthPercent(spaces: Space[]): number {
  const old = spaces
    .filter((space) => !space.space_name.startsWith('new_'))
    .reduce((sum, space) => sum + space.space_used_size, 0);
  return Math.max(GARBAGE.percent, Math.round((100 * GARBAGE.bytes) / old));
}

function limitGarbage(): void {
  setFlagsFromString(`--heap-growing-percent=${growthPercent(getHeapSpaceStatistics())}`);
}

/** On Node 24 neither of these saves time. */
function workAroundNode20(): void {
  // When a full collection finds no tick object alive, V8 forgets their shape, and
  // process.nextTick is five times slower from then on. Each request makes several, so we keep one.
  process.nextTick(() => kept.push(executionAsyncResource()));

  // Node copies each socket's options with a spread, and adds to the copy. That makes new
  // shapes every time, an eighth of a new connection's cost, until the spread has seen many kinds.
  for (let kind = 0; kind < 32; kind++) new Socket({ [`kind${kind}`]: true });
}
