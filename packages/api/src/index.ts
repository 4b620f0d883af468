// What the server and the client must agree on: the kinds' schemas, the rules for names and keys,
// the limits, and the wording of warnings. Each rule is stated here once, so that the client cannot
// accept what the server refuses. Nothing here uses the network or writes a file.
export * from './endpoint.js';
export * from './json.js';
export * from './keys.js';
export * from './kubeconfig.js';
export * from './limits.js';
export * from './listen-address.js';
export * from './metadata-rules.js';
export * from './names.js';
export * from './policy.js';
export * from './private-material.js';
export * from './release.js';
export * from './resource.js';
export * from './roots.js';
export * from './secret-text.js';
export * from './signing-key.js';
export * from './structure.js';
export * from './text.js';
export * from './units.js';
export * from './values.js';
export * from './warnings.js';
export * from './wire.js';
