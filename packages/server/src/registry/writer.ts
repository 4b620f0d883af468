import { crc32 } from 'node:zlib';
import { setTimeout as sleep } from 'node:timers/promises';
import type { DiscoveryEndpoint } from '#api';
import { StoreError, type Cache, type CommitResult, type Store } from '#store';
import { ApiError, conflict, notFound, unavailable, writeFailure } from '../errors.js';
import { Lines } from '../fairness/lines.js';
import type { Turns } from '../fairness/turns.js';
import type { Owned } from '../fields/ownership.js';
import type { Log } from '../telemetry/log.js';
import { keyWarnings, kidsOf, nextRecord } from './next-record.js';
import type { Quota } from './quota.js';
import {
  atRevision,
  keyOf,
  recordOf,
  type EndpointRecord,
  type RecordItem,
  type RecordView,
} from './record.js';

export interface Target {
  universe: string;
  namespace: string;
  name: string;
  /** The member's Common Name; absent when the server itself writes. */
  member?: string;
  address: string;
  verb: string;
  dryRun: boolean;
  deadline: number;
}

/** A pure function of the live object. It is called again whenever another write wins a race. */
export type Change = (
  live: DiscoveryEndpoint | undefined,
  now: number,
) => Owned & { registers?: boolean };

export interface Written {
  object: DiscoveryEndpoint;
  created: boolean;
  warnings: string[];
}

export interface WriterParts {
  store: Store;
  cache: Cache;
  view: RecordView;
  quota: Quota;
  turns: Turns;
  log: Log;
  retiredKeyGrace: number;
}

interface Plan {
  previous: EndpointRecord | undefined;
  /** Both undefined for a delete. */
  next?: EndpointRecord;
  value?: string;
  /** Spends the write's rate allowance. */
  charge?: () => void;
}

/** No attempt starts with less time than this, since one that times out has an unknown outcome. */
const LAST_ATTEMPT = 500;
/** A plan holds several copies of its object, and etcd takes a universe's writes one by one anyway. */
const PLANS_IN_UNIVERSE = 16;

/** Every change to a record goes through here: plan, compare-and-swap, audit, wait for the cache. */
export class Writer {
  private readonly lines = new Lines();

  constructor(private readonly parts: WriterParts) {}

  async put(target: Target, change: Change): Promise<Written> {
    const { quota, retiredKeyGrace, turns } = this.parts;
    const { universe, namespace, name, address, dryRun } = target;
    const { previous, next, revision } = await this.write(target, async (key, before) => {
      if (before?.note.unreadable === 'newer') {
        throw conflict(
          name,
          'it was stored by a newer release of this server: upgrade the server, or delete the object',
        );
      }
      const now = Date.now();
      const previous = recordOf(before);
      const { registers = false, ...owned } = change(
        previous && atRevision(previous.object, before?.revision),
        now,
      );
      const next = await nextRecord(previous, owned, {
        namespace,
        name,
        now,
        dryRun,
        registers,
        retiredKeyGrace,
        pause: () => turns.take(universe),
      });
      const value = JSON.stringify(next);
      const admission = {
        universe,
        address,
        key,
        before,
        previous,
        next,
        value,
        bytes: Buffer.byteLength(value),
      };
      const baseBytes = await quota.check(admission);
      const stored = baseBytes === undefined ? value : JSON.stringify({ baseBytes, ...next });
      return { previous, next, value: stored, charge: () => quota.charge(admission) };
    });
    return {
      object: atRevision(next.object, revision),
      created: !previous,
      warnings: keyWarnings(next),
    };
  }

  /** `check` throws to keep the object. An unreadable record can be deleted, and has no object. */
  async delete(
    target: Target,
    check: (live: DiscoveryEndpoint | undefined) => void,
  ): Promise<DiscoveryEndpoint | undefined> {
    const { previous } = await this.write(target, (_key, before) => {
      if (!before) throw notFound(target.name);
      const previous = recordOf(before);
      check(previous && atRevision(previous.object, before.revision));
      return Promise.resolve({ previous });
    });
    return previous?.object;
  }

  /** Writes to one key queue up here, so that only other replicas can race with them. */
  private async write<P extends Plan>(
    target: Target,
    plan: (key: string, before: RecordItem | undefined) => Promise<P>,
  ): Promise<P & { revision: number | undefined }> {
    const key = keyOf(target.universe, target.namespace, target.name);
    const line = `${target.universe}/${crc32(key) % PLANS_IN_UNIVERSE}`;
    try {
      return await this.lines.run(line, () => this.retry(target, key, plan));
    } catch (error) {
      // From the reads around the commit, so nothing can have been written.
      throw error instanceof StoreError
        ? writeFailure(new StoreError(error.reason, error.message))
        : error;
    }
  }

  private async retry<P extends Plan>(
    target: Target,
    key: string,
    makePlan: (key: string, before: RecordItem | undefined) => Promise<P>,
  ): Promise<P & { revision: number | undefined }> {
    const { cache, view, turns } = this.parts;
    const { universe, deadline, dryRun } = target;
    const cached = (): RecordItem | undefined => view.partition(universe)?.items.get(key);

    // The cache is only a guess until the compare-and-swap confirms it. An answer that involves no
    // write, a dry run or a refusal, needs the barrier instead.
    let synced = dryRun;
    await (synced ? cache.sync(universe, deadline) : cache.reach(0, deadline));
    let before = cached();
    for (let races = 0; ;) {
      await turns.take(universe);
      if (Date.now() > deadline - LAST_ATTEMPT) {
        if (races > 0)
          throw conflict(
            target.name,
            'other writes to it keep landing first; nothing was written: try again',
          );
        throw unavailable('the write waited too long for etcd; nothing was written: try again');
      }
      let plan: P;
      try {
        plan = await makePlan(key, before);
      } catch (error) {
        if (synced || !(error instanceof ApiError)) throw error;
        await cache.sync(universe, deadline);
        synced = true;
        before = cached();
        continue;
      }
      if (dryRun) return { ...plan, revision: before?.revision };
      if (races === 0) plan.charge?.();

      const result = await this.commit(target, key, before?.revision ?? 0, plan);
      if (result.committed) {
        // The write is safe either way, and consistent reads have their own barrier.
        await cache.reach(result.revision, deadline).catch(() => undefined);
        return { ...plan, revision: result.revision };
      }
      before = result.current && view.itemFor(result.current);
      if (++races > 1) await sleep(Math.random() * Math.min(2 ** races, 30));
    }
  }

  private async commit(
    target: Target,
    key: string,
    expected: number,
    plan: Plan,
  ): Promise<CommitResult> {
    const { universe: group, deadline } = target;
    try {
      const result = await this.parts.store.commit({
        key,
        value: plan.value,
        expected,
        group,
        deadline,
      });
      if (result.committed) this.audit(target, plan, result.revision);
      return result;
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      if (error.outcomeUnknown) this.audit(target, plan, undefined);
      throw writeFailure(error);
    }
  }

  private audit(
    { universe, member, verb, namespace, name, address }: Target,
    { previous, next }: Plan,
    revision: number | undefined,
  ): void {
    // By identity of the facts, so that new material under an old kid shows as removed and added.
    const only = (record?: EndpointRecord, other?: EndpointRecord): string[] =>
      kidsOf(record).filter(
        (_, index) => !other?.keys.some((facts) => facts === record?.keys[index]),
      );
    this.parts.log.write('info', 'audit', {
      universe,
      cn: member,
      verb,
      object: `${namespace}/${name}`,
      revision,
      outcome: revision === undefined ? 'unknown' : 'stored',
      keysAdded: only(next, previous),
      keysRemoved: only(previous, next),
      address: address || undefined,
    });
  }
}
