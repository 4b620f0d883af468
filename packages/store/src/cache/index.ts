export * from './cache.js';
export * from './item.js';
export * from './pages.js';
export * from './view.js';
