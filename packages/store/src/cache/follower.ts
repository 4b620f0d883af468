import { setTimeout as sleep } from 'node:timers/promises';
import { asError, isStoreError } from '../errors.js';
import { HEAD_KEY, type Entry, type Reading, type Store, type StoreEvent } from '../store.js';
import { pagesOf } from './pages.js';
import type { ViewSet } from './view-set.js';

export const RELOAD_REASONS = ['start', 'compacted', 'restored', 'gap', 'identity'] as const;
export type ReloadReason = (typeof RELOAD_REASONS)[number];

/** Decides, before each load, whether the store that answers may replace what the views hold. */
export interface StoreCheck {
  /** Tells one store from another. Nothing from a change of it on is applied without a new load. */
  key: string;
  /** A reading of the key, at whose revision to load. Undefined to be asked again later. */
  approve(): Promise<Reading | undefined>;
}

export interface FollowerOptions {
  storeCheck?: StoreCheck;
  /** The views moved on, or the watch started. */
  onProgress(): void;
  /** @param admitted The gate's key, as it was at the load. */
  onLoad(reason: ReloadReason, approved: Entry | undefined): void;
  onError(error: Error): void;
}

const MIN_RETRY_MS = 20;
const MAX_RETRY_MS = 1000;

type Version = Pick<StoreEvent, 'value' | 'revision'>;

const isSame = (a: Version | undefined, b: Version | undefined): boolean =>
  a?.revision === b?.revision && a?.value === b?.value;

/** Keeps views equal to the store: loads them, watches, and resumes or reloads after any break. */
export class Follower {
  /** Whether a watch is running that is known to continue the views' history. */
  live = false;

  private reloadReason: ReloadReason | undefined = 'start';
  private head: (Entry & { version?: number }) | undefined;
  /** The last change, if it left the head alone: another program's, or a delete on a full etcd. */
  private afterHead: StoreEvent | undefined;
  private interrupt: (() => void) | undefined;
  private readonly stopping = new AbortController();

  constructor(
    private readonly store: Store,
    private readonly views: ViewSet,
    private readonly options: FollowerOptions,
  ) {}

  /** Resolves only after `stop`. */
  async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let pause = MIN_RETRY_MS; !signal.aborted; pause = Math.min(2 * pause, MAX_RETRY_MS)) {
      const started = Date.now();
      try {
        // Being a plain call, this also renews an expired login, which a new stream would not.
        this.reloadReason ??= await this.checkContinuity();
        if (this.reloadReason) await this.load(this.reloadReason);
        if (!signal.aborted && !this.reloadReason) await this.follow();
      } catch (error) {
        if (isStoreError(error, 'compacted')) this.reloadReason ??= 'compacted';
        if (!signal.aborted) this.options.onError(asError(error));
      }
      if (Date.now() - started > MAX_RETRY_MS) pause = MIN_RETRY_MS;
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
   * A restored etcd may have passed the views' revision again with other writes, and a watch on it
   * would look healthy. It cannot have the same last changes at that revision.
   */
  private async checkContinuity(): Promise<ReloadReason | undefined> {
    const { head, afterHead, views } = this;
    try {
      if (!(await this.held(HEAD_KEY, views.revision, head))) return 'restored';
      if (!afterHead) return undefined;
      const expected = afterHead.value === undefined ? undefined : afterHead;
      return (await this.held(afterHead.key, views.revision, expected)) ? undefined : 'restored';
    } catch (error) {
      if (isStoreError(error, 'future')) return 'restored';
      if (isStoreError(error, 'compacted')) return 'compacted';
      throw error;
    }
  }

  private async held(
    key: string,
    revision: number,
    expected: Version | undefined,
  ): Promise<boolean> {
    return isSame((await this.store.get(key, revision)).entry, expected);
  }

  /** Does nothing while the gate is shut. */
  private async load(reason: ReloadReason): Promise<void> {
    const { store, views, options } = this;
    const { storeCheck } = options;
    const approved = await (storeCheck ? storeCheck.approve() : store.get(HEAD_KEY));
    if (!approved) return;
    const { revision } = approved;
    const { entry: head } = await store.get(HEAD_KEY, revision);
    const loading = views.startLoad(revision);
    for (const { root } of views.all) {
      for await (const { entries } of pagesOf(store, root, revision)) {
        for (const [index, entry] of entries.entries()) {
          // In slices, so that the old views keep being served.
          if (index % 250 === 0) await new Promise(setImmediate);
          loading.add(entry);
        }
      }
    }
    if (storeCheck && !(await this.held(storeCheck.key, revision, approved.entry)))
      throw new Error('the store was replaced during the load');

    const contents = loading.compare();
    const sameHead = isSame(head, this.head);
    // A restore that skips revisions and compacts them looks like a compaction, up to here.
    const rewound =
      contents === 'rewound' || (!sameHead && (head?.revision ?? 0) <= views.revision);
    // Only other programs' history was compacted, so our own history and its watches still hold.
    const quiet = reason === 'compacted' && sameHead && contents === 'same';
    if (quiet) views.advanceTo(revision);
    else loading.finish();
    this.head = head;
    this.afterHead = this.reloadReason = undefined;
    options.onLoad(rewound && reason !== 'start' ? 'restored' : reason, approved.entry);
    if (!quiet && head?.revision !== revision) this.moveHead();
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
      if (!this.stopping.signal.aborted) this.options.onError(asError(error));
    });
  }

  private follow(): Promise<void> {
    return new Promise((resolve, reject) => {
      // At the views' revision, not one past it: etcd 3.4 would otherwise lose a delete made at
      // the very revision that it has compacted to.
      const stop = this.store.watch(this.views.revision, {
        onStart: () => {
          this.live = true;
          this.options.onProgress();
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
    const unseen = events.filter(({ revision }) => revision > this.views.revision);
    const shutAt =
      unseen.find(({ key }) => key === this.options.storeCheck?.key)?.revision ?? Infinity;
    const fresh = unseen.filter(({ revision }) => revision < shutAt);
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
    let crowded = false;
    for (const event of fresh) {
      crowded = this.views.apply(event) || crowded;
      this.afterHead = event.revision === head?.revision ? undefined : event;
    }
    // No watch can resume from such a revision, so lists need a later one.
    if (crowded) this.moveHead();
    if (shutAt < Infinity) this.reload('identity');
    this.options.onProgress();
  }
}
