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
import type { KeyIndex } from '../publishing/universe-keys.js';
import type { RecordView, StoredRecord } from '../records/stored-format.js';
import type { Found, JwksDiff, Plan } from './plan.js';
import { viewOf, type Views } from './views.js';

/** How far past a size limit the server's own bookkeeping may take things, so that it never blocks a heartbeat. */
const HEADROOM = 1.5;
/** In a full service each object may still grow to this many times its size, so that keys can rotate. */
const RESERVE = 2;
/**
 * The further bytes by which the policy of a universe in use may grow in a full service, so that its
 * owner can revoke. The ample reserve lasts until all universes together are a quarter over the limit.
 * Each policy's own is then still there, and holds about 20 revocations.
 */
const POLICY_RESERVE = { ample: 64 * 1024, own: 2 * 1024, leastShared: 1024 * 1024 };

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
    private readonly keyIndex: KeyIndex,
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
  async check(
    target: Target,
    found: Found,
    next: StoredRecord | undefined,
    keys: JwksDiff,
  ): Promise<Plan> {
    if (!next) return { found, keys };
    const value = JSON.stringify(next);
    const bytes = Buffer.byteLength(value);
    const { isPolicy } = target.kind;
    if (bytes > sizeOf(found.item)) {
      const { record: previous } = found;
      const room = previous && contentSize(next) <= contentSize(previous) ? HEADROOM : 1;
      this.checkObject(target, { found, keys, next, value }, bytes, room);
      // A thief who has filled the universe must not thereby keep its owner from shutting it out.
      if (!isPolicy) await this.checkUniverse(target, found, bytes, room);
    }
    const baseBytes = this.checkService(target, found, bytes);
    if (!isPolicy) this.checkKeys(target, keys);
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

  private checkObject(
    target: Target,
    { found: { item, record: previous }, next, value }: Required<Plan>,
    bytes: number,
    room: number,
  ): void {
    const limits = withOverrides(this.limits, target.kind.limits);
    enforce(413, 'the size of the stored object', bytes, limits, 'maxObjectBytes', room);

    // Many managers can together build what no one body could hold.
    const crowded = tooMany('metadata.managedFields', managersIn(next), limits, 'maxManagers');
    if (crowded && managersIn(next) > managersIn(previous)) throw invalid(target, [crowded]);
    const values = value.length > limits.maxValues ? valuesIn(value) : 0;
    if (values > limits.maxValues && values > valuesIn(item?.value))
      enforce(413, 'the number of values in the object', values, limits, 'maxValues', room);
  }

  private async checkUniverse(
    { kind, universe }: Target,
    { key, item }: Found,
    bytes: number,
    room: number,
  ): Promise<void> {
    const { limits } = this;
    let total = this.bytesOf(universe) + bytes - sizeOf(item);
    let count = item ? 0 : (viewOf(this.views, kind).partition(universe)?.size ?? 0) + 1;
    if (total <= limits.maxUniverseBytes * room && count <= limits.maxUniverseEndpoints) return;

    // What revoked clients wrote fills no quota. It may take one more quota's worth and no more, or an
    // owner could store without end by revoking its own members.
    const { endpoints, items, rules } = await this.keyIndex.examine(universe, (read) => read());
    const revoked = endpoints.filter((each) => each.key !== key && rules?.whyNoMember(each.writer));
    const revokedBytes = revoked.reduce((sum, each) => sum + sizeOf(items.get(each.key)), 0);
    total -= Math.min(revokedBytes, limits.maxUniverseBytes);
    count -= Math.min(revoked.length, limits.maxUniverseEndpoints);
    enforce(403, "this universe's stored bytes", total, limits, 'maxUniverseBytes', room);
    enforce(403, "this universe's endpoints", count, limits, 'maxUniverseEndpoints');
  }

  /** Returns the size from which the object's reserve is counted, if it is using any. */
  private checkService(
    { kind, universe }: Target,
    { item, record }: Found,
    bytes: number,
  ): number | undefined {
    const { limits, views } = this;
    const total = this.storedBytes + bytes - sizeOf(item);
    const hasEndpoints = views.endpoints.partition(universe) !== undefined;
    // The reserve is each object's own, so that no other can use it up.
    const base = record?.baseBytes ?? sizeOf(item);
    let most = base * RESERVE;
    if (kind.isPolicy && (hasEndpoints || item)) {
      const shared = Math.max(limits.maxTotalBytes / 4, POLICY_RESERVE.leastShared);
      most += total <= limits.maxTotalBytes + shared ? POLICY_RESERVE.ample : POLICY_RESERVE.own;
    }
    if (bytes > sizeOf(item) && bytes > most)
      enforce(403, 'the service is full: its stored bytes', total, limits, 'maxTotalBytes');
    // A universe counts from its first endpoint, so a policy is no way past this limit.
    if (!hasEndpoints && !kind.isPolicy) {
      const universes = views.endpoints.totals.partitions + 1;
      enforce(403, 'the service is full: its universes', universes, limits, 'maxUniverses');
    }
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

  /** Its key history has a bound of its own, so a thief's keys fill no quota once they are removed. */
  private bytesOf(universe: string): number {
    const { keyHistory } = this.views;
    return this.sum((view) => (view === keyHistory ? 0 : (view.partition(universe)?.bytes ?? 0)));
  }

  private sum(amount: (view: RecordView) => number): number {
    return Object.values(this.views).reduce((sum, view) => sum + amount(view), 0);
  }
}
