// What holding needs from a replica, and the state that it keeps for it.
import type { Store, View, ViewSet } from '#store';
import type { Fields, Log } from '../telemetry/log.js';
import type { HoldCause } from './decide.js';
import type { Holder } from './holders.js';
import type { Identity, Origin } from './identity.js';
import type { Retirement } from './records.js';

export interface Hold {
  name: 'holding';
  cause: HoldCause;
  /** The store's identity at the last look. */
  found: Identity | undefined;
  /** False if the replica has no data, or if another replica has newer. */
  serves: boolean;
}

export type State = { name: 'loading' | 'serving its file' | 'following' } | Hold;

/** What a replica has to lose, in its views or in its cache file. */
export interface OwnCopy {
  /** Undefined if the replica has never loaded a store, and has no file. */
  origin(): Origin | undefined;
  /** Brings the file into the views, unless they are filled already. Gives false if it is damaged. */
  recall(): Promise<boolean>;
  /** Brings the file up to date. */
  save(): Promise<void>;
  /** Keeps the data on the disk under a name of its own, since it is about to be replaced. */
  keep(): Promise<void>;
  /** Who this replica is, and how `recover` can get its copy. */
  offer(): Promise<Pick<Holder, 'name' | 'host' | 'cacheDir' | 'offer'>>;
}

export interface HoldingParts {
  store: Store;
  views: ViewSet;
  endpoints: View<unknown>;
  own: OwnCopy;
  log: Log;
  /** For the log: where the store is. */
  location: Fields;
  requireStore: boolean;
  now(): number;
  retirement(): Retirement;
}
