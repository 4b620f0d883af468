// Whether a replica follows the store that it finds. This is a pure function of the facts that
// hold.ts gathers.
import type { History } from './history.js';

export const HOLD_CAUSES = {
  lost: 'the store has lost its data',
  behind: 'the store has lost keys, policies or blocks',
  importing: 'an import into the store has not finished',
  foreign: 'the store is not the one that the data came from',
  unused: 'the store is empty, and --require-store forbids starting a new one',
} as const;

export type HoldCause = keyof typeof HOLD_CAUSES;

export interface Facts {
  /** What the replica has to lose. `damaged`: a cache file of which only the start can be read. */
  own: 'nothing' | 'damaged' | 'data';
  /** `empty` and `unnamed` have no identity; `lost`, `behind` and `importing` are marks in it. */
  store: 'empty' | 'unnamed' | 'named' | 'lost' | 'behind' | 'importing';
  /** The replica's data came from this store. */
  related: boolean;
  /** `accept-store` has run since the replica last followed, or the store was refilled from newer data. */
  released: boolean;
  /** A `recover` has begun and not finished. */
  recovering: boolean;
  /** What a replica with nothing may do with an empty store. After an outage it waits for others first. */
  founding: 'allowed' | 'later' | 'never';
  /** The store has not refused the write that the last decision asked for. */
  writable: boolean;
  /** Undefined until the store's contents have been loaded beside the replica's. */
  comparison?: {
    history: History;
    /** `records`: none that changes a published key, a policy or a block. */
    lacks: 'nothing' | 'records' | 'keys';
    /** This replica told the others that it holds, and none of them has newer data. */
    isNewestHolder: boolean;
  };
}

export type Decision =
  | { action: 'wait' | 'compare' }
  /** `name` gives the store an identity, and `renew` begins an epoch with the replica's data as its source. */
  | { action: 'follow'; write?: 'name' | 'renew' }
  /** `mark` makes every other replica hold too. */
  | { action: 'hold'; cause: HoldCause; write?: 'mark' };

export function decide(facts: Facts): Decision {
  const { own, store, related, released, recovering, founding, writable, comparison } = facts;
  const hold = (cause: HoldCause, write?: 'mark'): Decision =>
    write && writable ? { action: 'hold', cause, write } : { action: 'hold', cause };
  // A store that refuses writes is followed as it is: its keys must still be served.
  const follow = (write?: 'name' | 'renew'): Decision =>
    write && writable ? { action: 'follow', write } : { action: 'follow' };
  const naming = store === 'named' ? undefined : 'name';

  // 1. Nobody follows a marked store. The holder with the newest data lifts the mark once all is back.
  if (store === 'importing') return hold('importing');
  if (store === 'lost' || store === 'behind') {
    if (own === 'data' && store === 'behind' && !related) return hold('foreign');
    if (own !== 'data') return hold(store);
    if (!comparison) return { action: 'compare' };
    const isBack = comparison.lacks !== 'keys' && !recovering;
    return isBack && comparison.isNewestHolder && writable ? follow('renew') : hold(store);
  }

  // 2. A replica with nothing cannot tell a lost store from a new one.
  if (own === 'nothing') {
    if (store !== 'empty' || founding === 'allowed') return follow(naming);
    return founding === 'later' ? { action: 'wait' } : hold('unused');
  }

  // 3. The identity shows an empty store, and another one.
  if (store === 'empty') return hold('lost', 'mark');
  if (!related && !released) return hold('foreign');
  if (own === 'damaged') return follow(naming);

  // 4. Only the contents show a store that has gone back.
  if (!comparison) return { action: 'compare' };
  const { history, lacks } = comparison;
  if (released || history === 'unknown') return follow(naming);
  if (lacks === 'keys') return hold('behind', recovering ? undefined : 'mark');
  return follow(
    naming ?? (history === 'rewound' && lacks === 'records' && !recovering ? 'renew' : undefined),
  );
}
