// The store: a key-value port with compare-and-swap and a watch, its memory, file and etcd backends, and a
// cache that follows any of them. It knows nothing of HTTP or Kubernetes. The invariant is that a cache's views
// always hold exactly what the store held at one revision.
export * from './cache/index.js';
export * from './compactor.js';
export * from './errors.js';
export type { EtcdCredentials, EtcdOptions } from './etcd/options.js';
export * from './etcd/etcd-store.js';
export * from './file/file-store.js';
export * from './memory-store.js';
export * from './repeat.js';
export * from './store.js';
