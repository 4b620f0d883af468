// Settings of the JavaScript engine, each against a measured cost. None changes behaviour.
import { executionAsyncResource } from 'node:async_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_HEAP_BYTES = 200e6;

const kept: object[] = [];

export function tuneRuntime(): void {
  // A page from etcd survives a collection or two, from which V8 would conclude that all pages last,
  // and keep their garbage in the old generation: about 60 MB for each 100,000 endpoints loaded.
  setFlagsFromString('--no-allocation-site-pretenuring');

  // With memory to spare, V8 lets garbage grow to three times the live data before it collects, and
  // the process keeps that size. That is cheap for a small heap, and saves it many collections.
  const watch = setInterval(() => {
    if (getHeapStatistics().used_heap_size < LARGE_HEAP_BYTES) return;
    setFlagsFromString('--heap-growing-percent=15');
    clearInterval(watch);
  }, 500).unref();

  // When a full collection finds no tick object alive, V8 forgets their shape, and on Node 20
  // process.nextTick is five times slower from then on. Each request makes several, so we keep one.
  process.nextTick(() => kept.push(executionAsyncResource()));
}
