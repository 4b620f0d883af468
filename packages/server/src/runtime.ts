// Two settings of the JavaScript engine, each against a measured cost. Neither changes behaviour.
import { executionAsyncResource } from 'node:async_hooks';
import { setFlagsFromString } from 'node:v8';

const kept: object[] = [];

export function tuneRuntime(): void {
  // A page from etcd survives a collection or two, from which V8 would conclude that all pages last,
  // and keep their garbage in the old generation: about 60 MB for each 100,000 endpoints loaded.
  setFlagsFromString('--no-allocation-site-pretenuring');

  // When a full collection finds no tick object alive, V8 forgets their shape, and on Node 20
  // process.nextTick is five times slower from then on. Each request makes several, so we keep one.
  process.nextTick(() => kept.push(executionAsyncResource()));
}
