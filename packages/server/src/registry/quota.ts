import { MAX_PUBLISHED_KEYS, surveyJson, tooMany, type LimitName, type Limits } from '#api';
import { sizeOf, type View } from '#store';
import { forbidden, invalid, overLimit } from '../errors.js';
import { RateLimiter } from '../fairness/rate-limiter.js';
import { contentOf } from '../fields/field-set.js';
import type { Steps } from '../fairness/steps.js';
import { claimantOf, selectKeys } from '../oidc/key-set.js';
import type { Census, KeySets } from '../oidc/key-sets.js';
import { kidsOf } from './next-record.js';
import type { EndpointRecord, Note, RecordItem } from './record.js';

export interface Admission {
  universe: string;
  address: string;
  key: string;
  before: RecordItem | undefined;
  previous: EndpointRecord | undefined;
  next: EndpointRecord;
  /** `next` as text, and its size. */
  value: string;
  bytes: number;
}

/**
 * How far past a size limit the server's own bookkeeping may take things, so that it never blocks
 * a heartbeat.
 */
const HEADROOM = 1.5;
/** In a full service each object may still grow to this many times its size, so that keys can rotate. */
const RESERVE = 2;

const contentSize = (record: EndpointRecord): number =>
  Buffer.byteLength(JSON.stringify(contentOf(record.object)));

/** Decides whether there is room for a write. It goes by the cache, so racing writes can overshoot. */
export class Quota {
  private readonly newUniverses: RateLimiter;
  private readonly writtenBytes: RateLimiter;

  constructor(
    private readonly limits: Limits,
    private readonly view: View<Note>,
    private readonly keySets: KeySets,
    private readonly retiredKeyGrace: number,
  ) {
    this.newUniverses = new RateLimiter(limits, {
      what: 'new universes from this address',
      rate: 'newUniverseRate',
      burst: 'newUniverseBurst',
    });
    this.writtenBytes = new RateLimiter(limits, {
      what: 'bytes written by this universe',
      rate: 'writeBytesRate',
      burst: 'writeBytesBurst',
    });
  }

  /** Returns the size from which the object's reserve is counted, if it is using any. */
  async check(admission: Admission): Promise<number | undefined> {
    const { universe, before, previous, next, bytes } = admission;
    const { totals } = this.view;
    const partition = this.view.partition(universe);
    const enforce = (
      code: 403 | 413,
      name: LimitName,
      amount: number,
      what: string,
      room: number = 1,
    ): void => {
      if (amount > this.limits[name] * room)
        throw overLimit(code, `${what} would be ${amount}`, this.limits, name);
    };

    const growth = bytes - sizeOf(before);
    if (growth > 0) {
      const room = previous && contentSize(next) <= contentSize(previous) ? HEADROOM : 1;
      enforce(413, 'maxObjectBytes', bytes, 'the size of the stored object', room);
      enforce(
        403,
        'maxUniverseBytes',
        (partition?.bytes ?? 0) + growth,
        "this universe's stored bytes",
        room,
      );
      this.checkValues(admission, room);
    }
    // The reserve is each object's own, so that no other can use it up.
    const base = previous?.baseBytes ?? sizeOf(before);
    const onReserve = bytes > base && totals.bytes + growth > this.limits.maxTotalBytes;
    if (growth > 0 && bytes > base * RESERVE)
      enforce(403, 'maxTotalBytes', totals.bytes + growth, 'the service is full: its stored bytes');
    if (!before)
      enforce(
        403,
        'maxUniverseEndpoints',
        (partition?.items.size ?? 0) + 1,
        "this universe's endpoints",
      );
    if (!partition)
      enforce(403, 'maxUniverses', totals.partitions + 1, 'the service is full: its universes');
    await this.checkPublishedKeys(admission);
    return onReserve ? base : undefined;
  }

  /** Every write stays in etcd's history until it is compacted, so bytes are paced as well. */
  charge({ universe, address, bytes }: Admission): void {
    if (!this.view.partition(universe)) this.newUniverses.take(address);
    this.writtenBytes.take(universe, bytes);
  }

  /** Many managers can together build what no one body could hold. */
  private checkValues({ before, previous, next, value }: Admission, room: number): void {
    const { limits } = this;
    const managers = (record?: EndpointRecord): number =>
      record?.object.metadata.managedFields?.length ?? 0;
    const crowded = tooMany('metadata.managedFields', managers(next), limits);
    if (crowded && managers(next) > managers(previous))
      throw invalid(next.object.metadata.name, [crowded]);

    const count = (text: string = ''): number =>
      surveyJson(text, { values: Infinity, depth: Infinity }).values;
    const values = value.length > limits.maxValues ? count(value) : 0;
    if (values > limits.maxValues * room && values > count(before?.value))
      throw overLimit(413, `the object would have ${values} values`, limits, 'maxValues');
  }

  private *countKeys(
    census: Steps<Census>,
    { key, next }: Admission,
  ): Steps<{ wanted: number; grows: boolean }> {
    const { claimants } = yield* census;
    const after = [
      ...claimants.filter((each) => each.key !== key),
      claimantOf(key, Infinity, next),
    ];
    const wanted = (yield* selectKeys(after, Date.now(), this.retiredKeyGrace)).choices.length;
    if (wanted <= MAX_PUBLISHED_KEYS) return { wanted, grows: false };
    const { choices } = yield* selectKeys(claimants, Date.now(), this.retiredKeyGrace);
    return { wanted, grows: wanted > choices.length };
  }

  private async checkPublishedKeys(admission: Admission): Promise<void> {
    const { universe, previous, next } = admission;
    const sameKeys =
      next.keys.length === previous?.keys.length &&
      next.keys.every((facts, i) => facts === previous.keys[i]);
    if (sameKeys && !next.registrations) return;
    const { wanted, grows } = await this.keySets.examine(universe, (census) =>
      this.countKeys(census, admission),
    );
    if (!grows) return;
    throw forbidden(
      next.object.metadata.name,
      `with its ${kidsOf(next).length} keys the universe would publish ${wanted}; the limit is ${MAX_PUBLISHED_KEYS} published keys, where AWS and Entra stop reading: remove keys that are no longer used`,
      'max_published_keys',
    );
  }
}
