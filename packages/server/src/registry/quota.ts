import {
  MAX_PUBLISHED_KEYS,
  surveyJson,
  tooMany,
  withOverrides,
  type LimitName,
  type Limits,
} from '#api';
import { sizeOf } from '#store';
import { forbidden, invalid, overLimit } from '../errors.js';
import { RateLimiter } from '../fairness/rate-limiter.js';
import { contentOf } from '../managed-fields/field-set.js';
import type { Target } from '../kinds/kind.js';
import type { RecordView, StoredRecord } from '../records/stored-format.js';
import type { Found, JwksDiff, Plan } from './plan.js';
import { viewOf, type Views } from './views.js';

/** How far past a size limit the server's own bookkeeping may take things, so that it never blocks a heartbeat. */
const HEADROOM = 1.5;
/** In a full service each object may still grow to this many times its size, so that keys can rotate. */
const RESERVE = 2;

const contentSize = (record: StoredRecord): number =>
  Buffer.byteLength(JSON.stringify(contentOf(record.object)));
const managersIn = (record: StoredRecord | undefined): number =>
  record?.object.metadata.managedFields?.length ?? 0;
const valuesIn = (text: string = ''): number =>
  surveyJson(text, { values: Infinity, depth: Infinity }).values;

function enforce(
  code: 403 | 413,
  what: string,
  amount: number,
  limits: Limits,
  name: LimitName,
  room: number = 1,
): void {
  if (amount > limits[name] * room)
    throw overLimit(code, `${what} would be ${amount}`, limits, name);
}

/** Decides whether there is room for a write. It goes by the cache, so racing writes can overshoot. */
export class Quota {
  private readonly newUniverses: RateLimiter;
  private readonly writtenBytes: RateLimiter;

  constructor(
    private readonly limits: Limits,
    private readonly views: Views,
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

  get storedBytes(): number {
    return this.sum(({ totals }) => totals.bytes);
  }

  /** Refuses a record that does not fit, and else gives the plan that stores it. A delete always fits. */
  check(target: Target, found: Found, next: StoredRecord | undefined, keys: JwksDiff): Plan {
    if (!next) return { found, keys };
    const value = JSON.stringify(next);
    const bytes = Buffer.byteLength(value);
    if (bytes > sizeOf(found.item)) this.checkGrowth(target, { found, keys, next, value }, bytes);
    // A thief who has filled the universe must not thereby keep its owner from shutting it out.
    if (target.kind.isPolicy) return { found, keys, next, value };
    const baseBytes = this.checkService(target, found, bytes);
    this.checkKeys(target, keys);
    return {
      found,
      keys,
      next,
      value: baseBytes === undefined ? value : JSON.stringify({ baseBytes, ...next }),
    };
  }

  /** Every write stays in etcd's history until it is compacted, so bytes are paced as well. */
  charge({ universe, tenant, address }: Target, value: string): void {
    if (this.bytesOf(universe) === 0) this.newUniverses.take(address);
    this.writtenBytes.take(tenant, Buffer.byteLength(value));
  }

  private checkGrowth(target: Target, { found, next, value }: Required<Plan>, bytes: number): void {
    const limits = withOverrides(this.limits, target.kind.limits);
    const { item, record: previous } = found;
    const room = previous && contentSize(next) <= contentSize(previous) ? HEADROOM : 1;
    enforce(413, 'the size of the stored object', bytes, limits, 'maxObjectBytes', room);
    const universeBytes = this.bytesOf(target.universe) + bytes - sizeOf(item);
    if (!target.kind.isPolicy)
      enforce(403, "this universe's stored bytes", universeBytes, limits, 'maxUniverseBytes', room);

    // Many managers can together build what no one body could hold.
    const crowded = tooMany('metadata.managedFields', managersIn(next), limits, 'maxManagers');
    if (crowded && managersIn(next) > managersIn(previous)) throw invalid(target, [crowded]);
    const values = value.length > limits.maxValues ? valuesIn(value) : 0;
    if (values > limits.maxValues && values > valuesIn(item?.value))
      enforce(413, 'the number of values in the object', values, limits, 'maxValues', room);
  }

  /** Returns the size from which the object's reserve is counted, if it is using any. */
  private checkService(
    { kind, universe }: Target,
    { item, record }: Found,
    bytes: number,
  ): number | undefined {
    const { limits, views } = this;
    const total = this.storedBytes + bytes - sizeOf(item);
    // The reserve is each object's own, so that no other can use it up.
    const base = record?.baseBytes ?? sizeOf(item);
    if (bytes > sizeOf(item) && bytes > base * RESERVE)
      enforce(403, 'the service is full: its stored bytes', total, limits, 'maxTotalBytes');
    const siblings = viewOf(views, kind).partition(universe)?.size ?? 0;
    if (!item)
      enforce(403, "this universe's endpoints", siblings + 1, limits, 'maxUniverseEndpoints');
    // Not by its policy, which anyone with a CA can store however full the service is.
    if (!views.endpoints.partition(universe))
      enforce(
        403,
        'the service is full: its universes',
        views.endpoints.totals.partitions + 1,
        limits,
        'maxUniverses',
      );
    return bytes > base && total > limits.maxTotalBytes ? base : undefined;
  }

  private checkKeys(target: Target, { wanted: [before, after] }: JwksDiff): void {
    if (after <= MAX_PUBLISHED_KEYS || after <= before) return;
    throw forbidden(
      target,
      `with its keys the universe would publish ${after}; the limit is ${MAX_PUBLISHED_KEYS} published keys, where AWS and Entra stop reading: remove keys that are no longer used`,
      'max_published_keys',
    );
  }

  private bytesOf(universe: string): number {
    return this.sum((view) => view.partition(universe)?.bytes ?? 0);
  }

  private sum(amount: (view: RecordView) => number): number {
    return Object.values(this.views).reduce((sum, view) => sum + amount(view), 0);
  }
}
