export * from './cache/index.js';
export * from './compactor.js';
export * from './errors.js';
export type { EtcdCredentials, EtcdOptions } from './etcd/options.js';
export * from './etcd/etcd-store.js';
export * from './file/file-store.js';
export * from './memory-store.js';
export * from './repeat.js';
export * from './store.js';
