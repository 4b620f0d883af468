import { MAX_PUBLISHED_KEYS, type LimitName, type Limits } from '#api';
import { sizeOf, type View } from '#store';
import { forbidden, overLimit } from '../errors.js';
import { RateLimiter } from '../fairness/rate-limiter.js';
import { contentOf } from '../fields/field-set.js';
import type { Documents } from '../oidc/documents.js';
import { kidsOf } from './next-record.js';
import type { EndpointRecord, Note, RecordItem } from './record.js';

export interface Admission {
  universe: string;
  address: string;
  key: string;
  before: RecordItem | undefined;
  previous: EndpointRecord | undefined;
  next: EndpointRecord;
  bytes: number;
}

/**
 * How far past a size limit the server's own bookkeeping may take things, so that it never blocks
 * a heartbeat. Existing objects get the same room in a full service, so that keys can rotate.
 */
const HEADROOM = 1.5;

const contentSize = (record: EndpointRecord): number =>
  Buffer.byteLength(JSON.stringify(contentOf(record.object)));

/** Decides whether there is room for a write. It goes by the cache, so racing writes can overshoot. */
export class Quota {
  private readonly newUniverses: RateLimiter;
  private readonly writtenBytes: RateLimiter;

  constructor(
    private readonly limits: Limits,
    private readonly view: View<Note>,
    private readonly documents: Documents,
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

  check(admission: Admission): void {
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
      enforce(
        403,
        'maxTotalBytes',
        totals.bytes + growth,
        'the service is full: its stored bytes',
        before ? HEADROOM : 1,
      );
    }
    if (!before)
      enforce(
        403,
        'maxUniverseEndpoints',
        (partition?.items.size ?? 0) + 1,
        "this universe's endpoints",
      );
    if (!partition)
      enforce(403, 'maxUniverses', totals.partitions + 1, 'the service is full: its universes');
    this.checkPublishedKeys(admission);
  }

  /** Every write stays in etcd's history until it is compacted, so bytes are paced as well. */
  charge({ universe, address, bytes }: Admission): void {
    if (!this.view.partition(universe)) this.newUniverses.take(address);
    this.writtenBytes.take(universe, bytes);
  }

  private checkPublishedKeys({ universe, key, previous, next }: Admission): void {
    const sameKeys =
      next.keys.length === previous?.keys.length &&
      next.keys.every((facts, i) => facts === previous.keys[i]);
    if (sameKeys && !next.registrations) return;
    const wanted = this.documents.countKeys(universe, { key, record: next });
    if (wanted <= MAX_PUBLISHED_KEYS || wanted <= this.documents.countKeys(universe)) return;
    throw forbidden(
      next.object.metadata.name,
      `with its ${kidsOf(next).length} keys the universe would publish ${wanted}; the limit is ${MAX_PUBLISHED_KEYS} published keys, where AWS and Entra stop reading: remove keys that are no longer used`,
      'max_published_keys',
    );
  }
}
