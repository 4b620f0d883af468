import { setTimeout as sleep } from 'node:timers/promises';
import { StoreError, type Cache, type CommitResult, type Store } from '#store';
import { ApiError, conflict, unavailable, writeFailure } from '../errors.js';
import type { Scheduler } from '../fairness/scheduler.js';
import type { EndpointWrite, KeyRecorder } from '../key-history/recorder.js';
import { ENDPOINTS } from '../kinds/endpoint.js';
import type { Target } from '../kinds/kind.js';
import { recordOf, type RecordItem, type RecordView } from '../records/stored-format.js';
import type { Log } from '../telemetry/log.js';
import { audit } from './audit.js';
import type { Found, Plan } from './plan.js';
import type { Quota } from './quota.js';

export interface TransactionParts {
  store: Store;
  cache: Cache;
  quota: Quota;
  keyRecorder: KeyRecorder;
  scheduler: Scheduler;
  log: Log;
}

/** No attempt starts with less time than this, since one that times out has an unknown outcome. */
const LAST_ATTEMPT = 500;
/** The cache's watchdog asks etcd each second. If it has had an answer this lately, etcd is not to blame. */
const ETCD_SILENCE = 2500;

/**
 * One write to one record, by compare-and-swap: `read`, make a plan, `commit`, and again if another
 * replica came first.
 *
 * The cache is only a guess until the swap confirms it. An answer that involves no swap, a dry run or
 * a refusal, needs the cache's freshness barrier instead.
 */
export class Transaction implements Disposable {
  private races = 0;
  /** Whether a refusal could rest on a stale cache, and so deserves another attempt on a fresh one. */
  private mayRetry = true;
  private needsSync: boolean;
  /** What the store had when the last swap failed, which the cache may not have yet. */
  private winner: { item: RecordItem | undefined } | undefined;

  constructor(
    private readonly parts: TransactionParts,
    private readonly view: RecordView,
    readonly target: Target,
    private readonly key: string,
    private readonly unlock: () => void,
  ) {
    this.needsSync = target.dryRun || target.kind.needsFreshView?.(target) === true;
  }

  async read(): Promise<Found> {
    const { cache, scheduler } = this.parts;
    const { target, key } = this;
    if (this.needsSync) {
      this.requireTimeForAttempt();
      [this.needsSync, this.mayRetry, this.winner] = [false, false, undefined];
      await cache.sync(target.universe, target.deadline);
    } else {
      await cache.reach(0, target.deadline);
    }
    await scheduler.take(target.tenant);
    this.requireTimeForAttempt();
    const cached = this.view.partition(target.universe)?.get(key);
    const item = this.winner ? this.winner.item : cached;
    return { key, item, record: recordOf(item) };
  }

  /** Undefined if another write came first. A dry run has the revision of what it found, if anything. */
  async commit(plan: Plan): Promise<{ revision: number | undefined } | undefined> {
    const { cache, quota, keyRecorder } = this.parts;
    if (this.target.dryRun) return { revision: plan.found.item?.revision };
    // Whatever fails from here on is no matter of a stale cache.
    const { mayRetry } = this;
    this.mayRetry = false;
    if (this.races === 0 && plan.value) quota.charge(this.target, plan.value);

    const { kind, universe, deadline } = this.target;
    const store = async (): Promise<CommitResult> => {
      const result = await this.swap(plan);
      // The write is safe either way, and consistent reads have their own barrier.
      if (result.committed) await cache.reach(result.revision, deadline).catch(() => undefined);
      return result;
    };
    const result = await (kind === ENDPOINTS
      ? keyRecorder.around(universe, plan as EndpointWrite, deadline, store)
      : store());
    if (result.committed) return result;
    this.mayRetry = mayRetry;
    this.winner = { item: result.current && this.view.itemFor(result.current) };
    if (++this.races > 1) await sleep(Math.random() * Math.min(2 ** this.races, 30));
    return undefined;
  }

  /** Throws, unless this is a refusal that may rest on a stale cache. The next `read` is then fresh. */
  reconsider(error: unknown): void {
    // From the reads around the swap, so nothing can have been written.
    if (error instanceof StoreError)
      throw writeFailure(new StoreError(error.reason, error.message));
    if (!this.mayRetry || !(error instanceof ApiError)) throw error;
    this.needsSync = true;
  }

  [Symbol.dispose](): void {
    this.unlock();
  }

  private requireTimeForAttempt(): void {
    const { target, parts } = this;
    if (Date.now() <= target.deadline - LAST_ATTEMPT) return;
    this.mayRetry = false;
    const advice = 'nothing was written: try again';
    if (this.races > 0) throw conflict(target, `other writes to it keep landing first; ${advice}`);
    if (Date.now() - parts.cache.confirmedAt > ETCD_SILENCE)
      throw unavailable(`the write waited too long for etcd; ${advice}`);
    throw new ApiError(503, `the write waited too long behind other requests; ${advice}`, {
      details: { retryAfterSeconds: 1 },
      refusal: 'busy',
    });
  }

  private async swap(plan: Plan): Promise<CommitResult> {
    const { store, log } = this.parts;
    const { target, key } = this;
    try {
      const result = await store.commit({
        key,
        value: plan.value,
        expected: plan.found.item?.revision ?? 0,
        group: target.universe,
        deadline: target.deadline,
      });
      if (result.committed) audit(log, target, plan, result.revision);
      return result;
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      if (error.outcomeUnknown) audit(log, target, plan, undefined);
      throw writeFailure(error, target.verb === 'apply');
    }
  }
}
