import { isObject, tryParseJson } from '#api';
import type { Store } from '#store';
import { ENDPOINTS } from '../kinds/endpoint.js';
import type { Target } from '../kinds/kind.js';
import type { EndpointRecord } from '../records/endpoint-format.js';
import { locate, type Note, type RecordItem } from '../records/stored-format.js';
import { mayExpire } from '../revocation/non-publishers.js';
import type { Policies } from '../revocation/policies.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { RecordIndex } from './record-index.js';
import { NO_DIFF } from './plan.js';
import type { Registry } from './registry.js';

/**
 * Evidence, shared by all replicas, that members could have renewed: writes have worked without a
 * break from `since` to `at`. It covers a full etcd and a stopped service as well as a dead etcd,
 * and outlives a restart of any replica.
 */
export interface Pulse {
  since: number;
  at: number;
}

export const SWEEP_INTERVAL_MS = 500;

const PULSE_KEY = 'pulse';
const PULSE_PERIOD = 900;
/** A longer silence is an outage. */
const MAX_SILENCE = 3000;
/** Covers a silence too short to count, and the fraction of a second that `lastSeen` drops. */
const SLACK = 5000;
const DELETES_AT_ONCE = 64;
/** A sweep ends in time for the next pulse, and the next sweep takes up what is left. */
const SWEEP_BUDGET = 1000;

export function nextPulse(last: Pulse | undefined, now: number): Pulse {
  // Replicas whose clocks disagree see outages, which postpones expiry: the safe side.
  return { since: last && Math.abs(now - last.at) <= MAX_SILENCE ? last.since : now, at: now };
}

/** After an outage every member has its whole time to live again. */
export function isDue({ ttl }: Note, { since, at }: Pulse): boolean {
  return ttl !== undefined && at >= Math.max(ttl.lastSeen, since) + ttl.milliseconds + SLACK;
}

function parsePulse(text: string = ''): Pulse | undefined {
  const value = tryParseJson(text);
  const { since, at } = isObject(value) ? value : {};
  return typeof since === 'number' && typeof at === 'number' ? { since, at } : undefined;
}

/** Deletes objects whose `ttlSeconds` has passed. Every replica runs it, and any one is enough. */
export class Expiry {
  private readonly spared = new WeakMap<
    RecordItem,
    { universe: string; policy: RecordItem | undefined }
  >();

  constructor(
    private readonly store: Store,
    private readonly notes: RecordIndex,
    private readonly registry: Registry,
    private readonly policies: Policies,
    private readonly metrics: Metrics,
  ) {}

  async sweep(): Promise<void> {
    if (this.notes.expiring.size === 0) return;
    const pulse = await this.beat();
    if (!pulse) return;
    const stopAt = Date.now() + SWEEP_BUDGET;
    // From a random place, so that replicas share the work and no universe is always last.
    const due = [...this.notes.expiring].filter(
      (item) => isDue(item.note, pulse) && !this.isSpared(item),
    );
    const start = Math.floor(Math.random() * due.length);
    const queue = [...due.slice(start), ...due.slice(0, start)];
    while (queue.length > 0 && Date.now() < stopAt) {
      await Promise.all(queue.splice(-DELETES_AT_ONCE).map((item) => this.expire(item)));
    }
  }

  private async beat(): Promise<Pulse | undefined> {
    const { entry } = await this.store.get(PULSE_KEY);
    const last = parsePulse(entry?.value);
    const now = Date.now();
    if (last && Math.abs(now - last.at) < PULSE_PERIOD) return last;
    const pulse = nextPulse(last, now);
    const write = {
      key: PULSE_KEY,
      group: PULSE_KEY,
      expected: entry?.revision ?? 0,
      deadline: now + MAX_SILENCE,
    };
    const result = await this.store.commit({ ...write, value: JSON.stringify(pulse) });
    return result.committed ? pulse : parsePulse(result.current?.value);
  }

  /** Whether the policy is still the one under which this item was found not to expire. */
  private isSpared(item: RecordItem): boolean {
    const spared = this.spared.get(item);
    return spared !== undefined && spared.policy === this.policies.itemOf(spared.universe);
  }

  private async expire(item: RecordItem): Promise<void> {
    const { key, revision } = item;
    const location = locate(ENDPOINTS.format.root, key);
    const target: Target = {
      kind: ENDPOINTS,
      ...location,
      tenant: location.universe,
      verb: 'expire',
      manager: '',
      dryRun: false,
      deadline: Date.now() + 2000,
      address: '',
    };
    using transaction = await this.registry.begin(target);
    const found = await transaction.read();
    // A heartbeat or another replica may have come first.
    if (found.item?.revision !== revision || !found.record) return;
    const { universe } = location;
    const rules = this.policies.rulesOf(universe);
    if (!rules || !mayExpire(found.record as EndpointRecord, rules))
      this.spared.set(item, { universe, policy: this.policies.itemOf(universe) });
    else if (await transaction.commit({ found, keys: NO_DIFF })) this.metrics.expirations.inc();
  }
}
