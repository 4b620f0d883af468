// How the replicas that hold on one marked store agree on which of them may serve.
import { jsonEqual } from '#api';
import { isStoreError, type Entry } from '#store';
import { digestOf } from './comparison.js';
import { describe, type Difference } from './difference.js';
import { newerThan, readHolders, writeHolder, type Holder } from './holders.js';
import { identityOf, STORE_REFUSALS } from './identity.js';
import type { Hold, HoldingParts } from './parts.js';

const MAX_NOTE_LINES = 40;

function summaryOf(losses: Difference[]): string[] {
  const lines = losses
    .slice(0, MAX_NOTE_LINES)
    .flatMap((loss) => [`Universe ${loss.universe}`, ...describe(loss, 'accept')]);
  return lines.length > MAX_NOTE_LINES ? [...lines.slice(0, MAX_NOTE_LINES), 'and more'] : lines;
}

/** Lasts for one hold, during which the replica's views do not change. */
export class Agreement {
  /** Set once this replica has found that it knows more than the store. */
  private digest: string | undefined;

  constructor(private readonly parts: HoldingParts) {}

  /** Whether this replica has known more than the store, and no holder has newer data. */
  async isNewest(identity: Entry | undefined): Promise<boolean> {
    const { store, own } = this.parts;
    const origin = own.origin();
    if (!origin || this.digest === undefined) return false;
    const { holders } = await readHolders(store, identity);
    return newerThan(origin, holders, this.digest).length === 0;
  }

  /**
   * Tells the other holders what this replica has, and lets it serve only if none of them has newer data.
   * @param losses Undefined if the store lacks nothing that this replica publishes.
   */
  async update(
    hold: Hold,
    identity: Entry | undefined,
    losses: Difference[] | undefined,
  ): Promise<void> {
    const { store, views, own, log } = this.parts;
    const origin = own.origin();
    if (!origin) return;
    const { epoch, revision, freshAt } = origin;
    const self = await own.offer();
    const isOwn = (holder: Holder): boolean =>
      holder.name === self.name && holder.epoch === epoch && holder.revision === revision;
    // A replica that never knew more than the store has the very data that was found wanting.
    if (!losses && !(await readHolders(store, identity)).holders.some(isOwn)) {
      hold.serves = false;
      return;
    }
    const digest = (this.digest ??= await digestOf(views, this.parts.retirement()));
    const notes = await readHolders(store, identity);
    const [newer] = newerThan(origin, notes.holders, digest);
    if (newer && hold.serves)
      log.write('error', 'another replica holds newer data, so this one serves none', {
        replica: newer.name,
      });
    hold.serves = !newer;

    const note: Holder = {
      ...self,
      identity: origin.identity,
      epoch,
      revision,
      freshAt,
      digest,
      losses: summaryOf(losses ?? []),
      saw: identityOf(identity)?.recovering,
    };
    const stored: unknown = JSON.parse(JSON.stringify(note));
    if (notes.holders.some((holder) => jsonEqual(holder, stored))) return;
    await writeHolder(store, identity, notes, note).catch((error: unknown) => {
      if (!isStoreError(error, 'fenced', ...STORE_REFUSALS)) throw error;
    });
  }
}
