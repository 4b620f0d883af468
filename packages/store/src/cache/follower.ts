import { setTimeout as sleep } from 'node:timers/promises';
import { asError, isStoreError } from '../errors.js';
import { HEAD_KEY, type Entry, type Reading, type Store, type StoreEvent } from '../store.js';
import { pagesOf } from './pages.js';
import type { ViewSet } from './view-set.js';
import type { Loading } from './view.js';

export const RELOAD_REASONS = ['start', 'compacted', 'restored', 'gap', 'identity'] as const;
export type ReloadReason = (typeof RELOAD_REASONS)[number];

/** What a load has read, while the views still have their old contents. */
export type Loaded = Pick<Loading, 'differing' | 'itemsOf'>;

/** Decides whether what the store has may replace what the views have. */
export interface StoreCheck {
  /** Tells one store from another. Nothing from a change of it on is applied without a new load. */
  key: string;
  /** A reading of the key, at whose revision to load. Undefined to be asked again later. */
  approve(): Promise<Reading | undefined>;
  /** False discards what was loaded at the approved reading, and `approve` is asked again later. */
  review?(loaded: Loaded, approved: Reading): Promise<boolean>;
  /**
   * Asked about the changes of a revision that left the head alone, before they are applied: another
   * program made them, or they are deletes on a full etcd. False leads to a new load.
   */
  permits?(events: StoreEvent[]): Promise<boolean>;
}

export interface FollowerOptions {
  storeCheck?: StoreCheck;
  /** The views moved on, or the watch started. */
  onProgress(): void;
  /** @param approved The store check's key, as it was at the load. */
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

  /** Leaves the views as they are unless the store check agrees. */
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
    const isSameStore =
      (await this.held(HEAD_KEY, revision, head)) &&
      (!storeCheck || (await this.held(storeCheck.key, revision, approved.entry)));
    if (!isSameStore) throw new Error('the store was replaced during the load');
    if (storeCheck?.review && !(await storeCheck.review(loading, approved))) return;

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
      let running = true;
      /** The events that wait behind a revision that the store check is being asked about. */
      let backlog: StoreEvent[][] | undefined;
      const end = (error?: Error): void => {
        if (!running) return;
        running = this.live = false;
        stop();
        if (error) reject(error);
        else resolve();
      };
      const receive = (events: StoreEvent[], permitted: number = 0): void => {
        if (backlog) return void backlog.push(events);
        const edit = this.firstEdit(events, Math.max(permitted, this.views.revision));
        if (edit === undefined) return this.apply(events);
        this.apply(events.filter(({ revision }) => revision < edit));
        if (!running) return;
        const waiting = (backlog = [events.filter(({ revision }) => revision >= edit)]);
        const goOn = (isPermitted: boolean): void => {
          if (!running) return;
          backlog = undefined;
          if (isPermitted) receive(waiting.flat(), edit);
          else this.reload('restored');
        };
        this.options.storeCheck
          ?.permits?.(events.filter(({ revision }) => revision === edit))
          .then(goOn)
          .catch((error: unknown) => end(asError(error)));
      };
      // At the views' revision, not one past it: etcd 3.4 would otherwise lose a delete made at
      // the very revision that it has compacted to.
      const stop = this.store.watch(this.views.revision, {
        onStart: () => {
          this.live = true;
          this.options.onProgress();
        },
        onEvents: (events) => receive(events),
        onEnd: end,
      });
      this.interrupt = end;
    });
  }

  /** The first revision after a given one that changed a view and left the head alone. */
  private firstEdit(events: StoreEvent[], after: number): number | undefined {
    const { storeCheck } = this.options;
    if (!storeCheck?.permits) return undefined;
    // A change of the store check's key leads to a new load anyway.
    const exempt = events.filter(
      ({ key, value }) => key === storeCheck.key || (key === HEAD_KEY && value !== undefined),
    );
    const revisions = new Set(exempt.map(({ revision }) => revision));
    return events.find(
      ({ key, revision }) =>
        revision > after && !revisions.has(revision) && this.views.partitionOf(key) !== undefined,
    )?.revision;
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
    // No watch can resume from a revision with several changes of one partition, so a write moves
    // the store to a later revision, which lists can then report.
    if (crowded) this.moveHead();
    if (shutAt < Infinity) this.reload('identity');
    this.options.onProgress();
  }
}
