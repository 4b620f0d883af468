// Settings of the JavaScript engine, each against a measured cost. None changes behaviour.
import { executionAsyncResource } from 'node:async_hooks';
import { Socket } from 'node:net';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_HEAP_BYTES = 100e6;

const kept: object[] = [];

export function tuneV8(): void {
  // A page from etcd survives a collection or two, from which V8 would conclude that all pages last,
  // and keep their garbage in the old generation: about 60 MB for each 100,000 endpoints loaded.
  setFlagsFromString('--no-allocation-site-pretenuring');

  // With memory to spare, V8 lets garbage grow to three times the live data before it collects, and
  // the process keeps that size. A new setting counts only from the next collection on, so a small
  // heap needs a bound too, or it would overshoot on its way to being a large one.
  setFlagsFromString('--heap-growing-percent=50');
  const watch = setInterval(() => {
    if (getHeapStatistics().used_heap_size < LARGE_HEAP_BYTES) return;
    setFlagsFromString('--heap-growing-percent=10');
    clearInterval(watch);
  }, 500).unref();

  if (process.versions.node.startsWith('20.')) workAroundNode20();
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
