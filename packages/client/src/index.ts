// The typed client, which is what the npm package exports. discoveryctl is built on it, in
// commands/. Programs depend on these names, so a release may add to them but removes none.
export type { DiscoveryEndpoint, EndpointSpec, Jwk, Status } from '#api';
export {
  DiscoveryClient,
  type DeleteOptions,
  type ListOptions,
  type ObjectRef,
  type RegisterOptions,
  type Snapshot,
} from './client.js';
export { NetworkError, StatusError } from './errors.js';
export type { Connection } from './http.js';
export { loadKubeconfig } from './kubeconfig/connection.js';
export type { ClientOptions } from './session.js';
export type { EndpointEvent } from './watch.js';
