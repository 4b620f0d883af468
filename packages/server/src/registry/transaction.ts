import { setTimeout as sleep } from 'node:timers/promises';
import { StoreError, type Cache, type CommitResult, type Store } from '#store';
import { ApiError, conflict, unavailable, writeFailure } from '../errors.js';
import type { Scheduler } from '../fairness/scheduler.js';
import { recordOf, type RecordItem, type RecordView } from '../records/stored-format.js';
import type { Log } from '../telemetry/log.js';
import { audit } from './audit.js';
import type { Found, Plan, Target } from './plan.js';
import type { Quota } from './quota.js';

export interface TransactionParts {
  store: Store;
  cache: Cache;
  quota: Quota;
  scheduler: Scheduler;
  log: Log;
}

export interface Terms {
  dryRun: boolean;
  /** The write depends on other records than its own, which the swap does not guard. */
  fresh?: boolean;
  deadline: number;
}

/** No attempt starts with less time than this, since one that times out has an unknown outcome. */
const LAST_ATTEMPT = 500;

/**
 * One write to one record, by compare-and-swap: `read`, make a plan, `commit`, and again if another
 * replica came first.
 *
 * The cache is only a guess until the swap confirms it. An answer that involves no swap, a dry run or
 * a refusal, needs the cache's freshness barrier instead.
 */
export class Transaction implements Disposable {
  private races = 0;
  private synced = false;
  private needsSync: boolean;
  /** What the store had when the last swap failed, which the cache may not have yet. */
  private winner: { item: RecordItem | undefined } | undefined;

  constructor(
    private readonly parts: TransactionParts,
    private readonly view: RecordView,
    readonly target: Target,
    private readonly key: string,
    private readonly terms: Terms,
    private readonly leaveLine: () => void,
  ) {
    this.needsSync = terms.dryRun || terms.fresh === true;
  }

  async read(): Promise<Found> {
    const { cache, scheduler } = this.parts;
    const { target, key, terms } = this;
    if (this.needsSync) {
      [this.needsSync, this.synced, this.winner] = [false, true, undefined];
      await cache.sync(target.universe, terms.deadline);
    } else {
      await cache.reach(0, terms.deadline);
    }
    await scheduler.take(target.tenant);
    if (Date.now() > terms.deadline - LAST_ATTEMPT) {
      this.synced = true;
      throw this.races > 0
        ? conflict(target, 'other writes to it keep landing first; nothing was written: try again')
        : unavailable('the write waited too long for etcd; nothing was written: try again');
    }
    const cached = this.view.partition(target.universe)?.get(key);
    const item = this.winner ? this.winner.item : cached;
    return { key, item, record: recordOf(item) };
  }

  /** Undefined if another write came first. A dry run has the revision of what it found, if anything. */
  async commit(plan: Plan): Promise<{ revision: number | undefined } | undefined> {
    const { cache, quota } = this.parts;
    if (this.terms.dryRun) return { revision: plan.found.item?.revision };
    // Whatever fails from here on is no matter of a stale cache.
    const wasSynced = this.synced;
    this.synced = true;
    if (this.races === 0 && plan.value) quota.charge(this.target, plan.value);

    const result = await this.swap(plan);
    if (result.committed) {
      // The write is safe either way, and consistent reads have their own barrier.
      await cache.reach(result.revision, this.terms.deadline).catch(() => undefined);
      return result;
    }
    this.synced = wasSynced;
    this.winner = { item: result.current && this.view.itemFor(result.current) };
    if (++this.races > 1) await sleep(Math.random() * Math.min(2 ** this.races, 30));
    return undefined;
  }

  /** Throws, unless this is a refusal that may rest on a stale cache. The next `read` is then fresh. */
  reconsider(error: unknown): void {
    // From the reads around the swap, so nothing can have been written.
    if (error instanceof StoreError)
      throw writeFailure(new StoreError(error.reason, error.message));
    if (this.synced || !(error instanceof ApiError)) throw error;
    this.needsSync = true;
  }

  [Symbol.dispose](): void {
    this.leaveLine();
  }

  private async swap(plan: Plan): Promise<CommitResult> {
    const { store, log } = this.parts;
    const { target, key, terms } = this;
    try {
      const result = await store.commit({
        key,
        value: plan.value,
        expected: plan.found.item?.revision ?? 0,
        group: target.universe,
        deadline: terms.deadline,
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
