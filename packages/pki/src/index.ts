export * from './chain.js';
export * from './issue.js';
export * from './key-file.js';
export * from './refusal.js';
export * from './universe.js';
