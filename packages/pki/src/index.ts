// Certificates: reading them, verifying a client's chain, and issuing new ones. A universe's ID is
// the hash of a CA's public key, and a chain proves membership only if verified signatures lead
// from its leaf to that very key. Names and the order of a chain prove nothing.
export * from './chain.js';
export * from './issue.js';
export * from './key-file.js';
export * from './refusal.js';
export * from './universe.js';
