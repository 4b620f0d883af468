import type { StoreError } from '../errors.js';

export interface EtcdCredentials {
  /** PEM. Without `ca`, Node's own roots are trusted. */
  tls?: { ca?: string; cert?: string; key?: string };
  login?: { username: string; password: string };
}

export type EtcdOperation = 'get' | 'range' | 'count' | 'commit' | 'compact' | 'watch';

export interface EtcdOptions {
  endpoints: string[];
  prefix: string;
  /**
   * Asked at each new connection and after each denial, so that renewed certificates and passwords
   * are picked up.
   */
  credentials?: () => EtcdCredentials;
  /** Told of each finished call, and of each watch that breaks. */
  observe?: (operation: EtcdOperation, seconds: number, error?: StoreError) => void;
}
