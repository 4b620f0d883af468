import { setTimeout as sleep } from 'node:timers/promises';
import { asError, isStoreError } from '../errors.js';
import { HEAD_KEY, type Entry, type Store, type StoreEvent } from '../store.js';
import { pagesOf } from './pages.js';
import type { ViewSet } from './view-set.js';

export type ReloadReason = 'start' | 'compacted' | 'restored' | 'gap';

export interface FollowerEvents {
  /** The view moved on, or the watch started. */
  onProgress(): void;
  onLoad(reason: ReloadReason): void;
  onError(error: Error): void;
}

const MIN_PAUSE = 20;
const MAX_PAUSE = 1000;

/** Keeps views equal to the store: loads them, watches, and resumes or reloads after any break. */
export class Follower {
  /** Whether a watch is running that is known to continue the view's history. */
  live = false;

  private reloadReason: ReloadReason | undefined = 'start';
  private head: (Entry & { version?: number }) | undefined;
  private interrupt: (() => void) | undefined;
  private readonly stopping = new AbortController();

  constructor(
    private readonly store: Store,
    private readonly views: ViewSet,
    private readonly events: FollowerEvents,
  ) {}

  /** Resolves only after `stop`. */
  async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let pause = MIN_PAUSE; !signal.aborted; pause = Math.min(2 * pause, MAX_PAUSE)) {
      const started = Date.now();
      try {
        // Being a plain call, this also renews an expired login, which a new stream would not.
        this.reloadReason ??= await this.checkContinuity();
        if (this.reloadReason) await this.load(this.reloadReason);
        if (!signal.aborted) await this.follow();
      } catch (error) {
        if (isStoreError(error, 'compacted')) this.reloadReason ??= 'compacted';
        if (!signal.aborted) this.events.onError(asError(error));
      }
      if (Date.now() - started > MAX_PAUSE) pause = MIN_PAUSE;
      await sleep(pause * (0.5 + Math.random()), undefined, { signal }).catch(() => undefined);
    }
  }

  reload(reason: ReloadReason): void {
    this.reloadReason = reason;
    this.interrupt?.();
  }

  stop(): void {
    this.stopping.abort();
    this.interrupt?.();
  }

  /**
   * A restored etcd may have passed the view's revision again with other writes, and a watch on it
   * would look healthy. It cannot have the same head at that revision.
   */
  private async checkContinuity(): Promise<ReloadReason | undefined> {
    try {
      const { entry } = await this.store.get(HEAD_KEY, this.views.revision);
      return entry?.revision === this.head?.revision && entry?.value === this.head?.value
        ? undefined
        : 'restored';
    } catch (error) {
      if (isStoreError(error, 'future')) return 'restored';
      if (isStoreError(error, 'compacted')) return 'compacted';
      throw error;
    }
  }

  private async load(reason: ReloadReason): Promise<void> {
    const { entry: head, revision } = await this.store.get(HEAD_KEY);
    const loading = this.views.startLoad(revision);
    for (const { root } of this.views.all) {
      for await (const { entries } of pagesOf(this.store, root, revision)) {
        for (const [index, entry] of entries.entries()) {
          // In slices, so that the old view keeps being served.
          if (index % 250 === 0) await new Promise(setImmediate);
          loading.add(entry);
        }
      }
    }
    loading.finish();
    this.head = head;
    this.reloadReason = undefined;
    this.events.onLoad(reason);
    if (head?.revision !== revision) this.moveHead();
  }

  /**
   * When other programs write to the same etcd, a load ends at a revision that no other replica
   * has seen, and their resource versions would be too old here. One write moves them all past it.
   */
  private moveHead(): void {
    const nothing = {
      key: 'absent',
      value: undefined,
      expected: 0,
      group: 'absent',
      deadline: Date.now() + 4000,
    };
    this.store.commit(nothing).catch((error: unknown) => {
      if (!this.stopping.signal.aborted) this.events.onError(asError(error));
    });
  }

  private follow(): Promise<void> {
    return new Promise((resolve, reject) => {
      // At the view's revision, not one past it: etcd 3.4 would otherwise lose a delete made at
      // the very revision that it has compacted to.
      const stop = this.store.watch(this.views.revision, {
        onStart: () => {
          this.live = true;
          this.events.onProgress();
        },
        onEvents: (events) => this.apply(events),
        onEnd: (error) => {
          this.live = false;
          reject(error);
        },
      });
      this.interrupt = () => {
        this.live = false;
        stop();
        resolve();
      };
    });
  }

  private apply(events: StoreEvent[]): void {
    const fresh = events.filter(({ revision }) => revision > this.views.revision);
    let { head } = this;
    for (const { key, value, revision, version } of fresh) {
      if (key !== HEAD_KEY) continue;
      // Every write counts in the head's version, so a jump means that events were lost.
      if (value !== undefined && head?.version !== undefined && version !== head.version + 1) {
        this.reload('gap');
        return;
      }
      head = value === undefined ? undefined : { key, value, revision, version };
    }
    this.head = head;
    for (const event of fresh) this.views.apply(event);
    this.events.onProgress();
  }
}
