export * from './cache.js';
export { RELOAD_REASONS, type Loaded, type StoreCheck, type ReloadReason } from './follower.js';
export * from './item.js';
export * from './pages.js';
export * from './partition.js';
export * from './view-set.js';
export * from './view.js';
