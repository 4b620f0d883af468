import {
  isStoreError,
  type Entry,
  type StoreCheck,
  type Reading,
  type Store,
  type View,
} from '#store';
import type { Log } from '../telemetry/log.js';
import {
  countData,
  IDENTITY_KEY,
  identityOf,
  newIdentity,
  replaceIdentity,
  type Identity,
} from './identity.js';
import { sharesEndpoints } from './shared-endpoints.js';

export const HOLD_CAUSES = {
  lost: 'the store has lost its data',
  importing: 'an import into the store has not finished',
  foreign: 'the store is not the one that the data came from',
} as const;

export type HoldCause = keyof typeof HOLD_CAUSES;

/** After an outage, replicas that have data get this long to mark an empty store first. */
const PRECEDENCE = 4000;

/** What a replica has to lose, in memory or in its cache file. */
export interface OwnData {
  /** The identity of the store that it came from. */
  identity(): string | undefined;
  /** When it was last known to be what that store held. */
  freshAt(): number;
  /** Brings it into the views, if it is not there yet. */
  recall(): Promise<void>;
}

export interface HoldingParts {
  store: Store;
  views: readonly View<unknown>[];
  endpoints: View<unknown>;
  own: OwnData;
  log: Log;
  onHold(): void;
}

/** Decides whether a replica follows the store that it finds, or holds on to what it has. */
export class Holding implements StoreCheck {
  readonly key = IDENTITY_KEY;
  /** Set from the decision to hold until a load has finished. */
  holding: { cause: HoldCause; found: Identity | undefined } | undefined;
  /** The identity key as it was at the last load. */
  followed: Entry | undefined;

  private troubled = false;
  private emptySince: number | undefined;

  constructor(private readonly parts: HoldingParts) {}

  get hasData(): boolean {
    return this.parts.views.some(({ totals }) => totals.items > 0);
  }

  async approve(): Promise<Reading | undefined> {
    const { store, views, endpoints, own } = this.parts;
    // An etcd that knows itself corrupt still answers reads, and is better only than nothing.
    if (this.hasData || own.identity() !== undefined) await store.checkSound();
    const reading = await store.get(IDENTITY_KEY);
    const found = identityOf(reading.entry);
    if (found && !found.state && found.id === own.identity()) return reading;

    await own.recall();
    if (found?.state) return this.hold(found.state, found);
    const empty = !found && (await countData(store, views, reading.revision)) === 0;
    if (!this.hasData) {
      if (empty && this.yieldsToOthers()) return undefined;
      return found ? reading : this.adopt(reading, newIdentity());
    }
    if (empty) {
      this.hold('lost', undefined);
      await replaceIdentity(store, undefined, newIdentity('lost'));
      return undefined;
    }
    if (found && this.isAccepted(found)) return reading;
    const id = own.identity();
    const comparable = found !== undefined && id !== undefined;
    if (comparable || !(await sharesEndpoints(store, endpoints, reading.revision)))
      return this.hold('foreign', found);
    return found ? reading : this.adopt(reading, id === undefined ? newIdentity() : { id });
  }

  onLoad(approved: Entry | undefined): void {
    if (this.holding)
      this.parts.log.write('info', 'hold ended', { store: identityOf(approved)?.id });
    this.followed = approved;
    this.holding = this.emptySince = undefined;
    this.troubled = false;
  }

  onError(): void {
    this.troubled = true;
    this.emptySince = undefined;
  }

  /** Makes up for an adoption that the store refused. */
  async ensureIdentity(): Promise<void> {
    if (!this.followed) await replaceIdentity(this.parts.store, undefined, newIdentity());
  }

  /** A store that refuses writes is followed without an identity: its keys must still be served. */
  private async adopt(reading: Reading, identity: Identity): Promise<Reading | undefined> {
    try {
      return await replaceIdentity(this.parts.store, undefined, identity);
    } catch (error) {
      if (isStoreError(error, 'full', 'denied', 'corrupt', 'too_many_operations')) return reading;
      throw error;
    }
  }

  private yieldsToOthers(): boolean {
    if (!this.troubled) return false;
    if (this.emptySince === undefined) {
      this.emptySince = Date.now();
      this.parts.log.write('info', 'etcd is empty: waiting for replicas that have data');
    }
    return Date.now() - this.emptySince < PRECEDENCE;
  }

  /**
   * An acceptance counts only if it came after this replica lost its own store. Seeing it arrive
   * shows that whatever the clocks say, and its time shows it to a replica that was not running.
   */
  private isAccepted({ id, accepted }: Identity): boolean {
    if (accepted === undefined) return false;
    if (accepted > this.parts.own.freshAt()) return true;
    if (!this.holding) return false;
    const before = this.holding.found;
    return !before || (before.id === id && before.accepted !== accepted);
  }

  private hold(cause: HoldCause, found: Identity | undefined): undefined {
    const { log, own, endpoints } = this.parts;
    const before = this.holding;
    this.holding = { cause, found };
    if (before?.cause === cause) return;
    log.write('error', 'holding', {
      cause: HOLD_CAUSES[cause],
      store: found?.id,
      own: own.identity(),
      endpoints: endpoints.totals.items,
      advice:
        'correct the address or prefix, restore a snapshot, or run "discovery-server import" or "accept-store"',
    });
    if (!before) this.parts.onHold();
  }
}
