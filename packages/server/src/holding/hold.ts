// Holding: a replica does not follow a store that is empty, that is another one, or that has lost what the
// replica knows. It goes on serving the keys that it has until `recover` or `accept-store` ends the hold.
// The invariant is that only the service's own writes make a replica's data older or smaller. facts.ts and
// comparison.ts gather the facts, decide.ts decides, and this file acts on the decision.
import { randomUUID } from 'node:crypto';
import { jsonEqual } from '#api';
import {
  HEAD_KEY,
  isStoreError,
  type Entry,
  type Loaded,
  type Reading,
  type StoreCheck,
  type StoreEvent,
} from '#store';
import { Agreement } from './agreement.js';
import { compare, type Comparison } from './comparison.js';
import { decide, HOLD_CAUSES, type Decision, type Facts, type HoldCause } from './decide.js';
import { logLosses } from './difference.js';
import { lossesOfEdit } from './edits.js';
import { gatherFacts } from './facts.js';
import {
  countData,
  IDENTITY_KEY,
  identityAfter,
  identityOf,
  newIdentity,
  replaceIdentity,
  STORE_REFUSALS,
  type Identity,
} from './identity.js';
import type { Hold, HoldingParts, State } from './parts.js';

/** After an outage, replicas that have data get this long to mark an empty store first. */
const PRECEDENCE_MS = 4000;

/** What has been worked out since the replica last followed a store. Its views do not change in that time. */
interface Findings {
  hadError?: boolean;
  emptySince?: number;
  /** The store lacks something, as a watch or an earlier comparison has shown. */
  isLossKnown?: boolean;
  /** The facts of a load that waits for its comparison. */
  pending?: { facts: Facts; state: string };
  /** The last comparison, and the state of the store that it was made with. */
  compared?: Comparison & { state: string };
  /** How many entries the store had at a revision. */
  counted?: { revision: number; count: number };
  agreement?: Agreement;
}

export class Holding implements StoreCheck {
  readonly key = IDENTITY_KEY;
  state: State = { name: 'loading' };
  /** The identity key as it was at the last load. */
  followed: Entry | undefined;
  private findings: Findings = {};

  constructor(private readonly parts: HoldingParts) {}

  /** Whether the load that is ending found the store's history changed. */
  get wasRestored(): boolean {
    const { history } = this.findings.compared ?? {};
    return history === 'rewound' || history === 'refilled';
  }

  async approve(): Promise<Reading | undefined> {
    const { store, views, own } = this.parts;
    // An etcd that knows itself corrupt still answers reads, and is better only than nothing.
    if (own.origin()) await store.checkSound();
    const isSound = await own.recall();
    const reading = await store.get(IDENTITY_KEY);
    const facts = await gatherFacts(this.parts, this.state, reading, isSound);
    if (
      facts.store === 'empty' &&
      facts.own === 'nothing' &&
      facts.founding === 'allowed' &&
      this.waitsForOthers()
    )
      facts.founding = 'later';
    this.findings.pending = undefined;
    if (decide(facts).action !== 'compare') return this.act(facts, reading);

    // A holding replica looks every second, and loads the store again only if it has changed, and
    // not while `recover` is changing it.
    const { entry: head } = await store.get(HEAD_KEY, reading.revision);
    const { compared, counted } = this.findings;
    const { revision } = reading;
    const count =
      counted?.revision === revision ? counted.count : await countData(store, views.all, revision);
    this.findings.counted = { revision, count };
    const state = JSON.stringify([reading.entry, head, count]);
    const isMarkedForRecovery = facts.recovering && identityOf(reading.entry)?.state !== undefined;
    if (
      this.state.name === 'holding' &&
      compared &&
      (compared.state === state || isMarkedForRecovery)
    )
      return this.act(await this.withComparison(facts, reading), reading);
    this.findings.pending = { facts, state };
    return reading;
  }

  async review(loaded: Loaded, reading: Reading): Promise<boolean> {
    const { store, views, own } = this.parts;
    const { findings } = this;
    const [origin, { pending }] = [own.origin(), findings];
    if (!pending || !origin) return true;
    const isLossKnown = findings.isLossKnown === true || pending.facts.store === 'behind';
    const sides = { store, views, origin, isLossKnown, ...this.parts.retirement() };
    const logged = findings.compared?.losses;
    findings.compared = { ...(await compare(sides, loaded, reading)), state: pending.state };
    const approved = await this.act(await this.withComparison(pending.facts, reading), reading);
    const { history, losses } = findings.compared;
    if (!jsonEqual(logged, losses)) logLosses(this.parts.log, history, losses);
    return approved === reading;
  }

  async permits(events: StoreEvent[]): Promise<boolean> {
    const { store, views, own, log } = this.parts;
    const source = own.origin();
    const losses =
      source && (await lossesOfEdit(store, views, events, { source, ...this.parts.retirement() }));
    if (losses?.length) {
      this.findings.isLossKnown = true;
      return false;
    }
    if (losses) {
      const fields = { revision: events[0]?.revision, entries: events.length };
      log.sample(
        'edit',
        'warn',
        'another program removed entries that change no published key',
        fields,
      );
    }
    return true;
  }

  /** The views have been loaded from the store. */
  onLoad(approved: Entry | undefined): void {
    if (this.state.name === 'holding')
      this.parts.log.write('info', 'hold ended', { store: identityOf(approved)?.id });
    this.state = { name: 'following' };
    this.followed = approved;
    this.findings = {};
  }

  /** The views have been filled from the cache file, because etcd does not answer. False if that is past. */
  fallBack(): boolean {
    if (this.state.name !== 'loading') return false;
    this.state = { name: 'serving its file' };
    return true;
  }

  onError(): void {
    Object.assign(this.findings, { hadError: true, emptySince: undefined });
  }

  /** Names a store that refused its identity when it was loaded. */
  async ensureIdentity(): Promise<void> {
    if (!this.followed) await replaceIdentity(this.parts.store, undefined, newIdentity());
  }

  private waitsForOthers(): boolean {
    const { findings, parts } = this;
    if (!findings.hadError) return false;
    if (findings.emptySince === undefined) {
      findings.emptySince = parts.now();
      parts.log.write('info', 'etcd is empty: waiting for replicas that have data');
    }
    return parts.now() - findings.emptySince < PRECEDENCE_MS;
  }

  private async withComparison(facts: Facts, reading: Reading): Promise<Facts> {
    const { compared, agreement } = this.findings;
    if (!compared) return facts;
    const { history, losses, lacksAll, lacksWrites } = compared;
    // The mark on an emptied store stays until something is back, even if the replica has no key.
    const lacksKeys = losses.length > 0 || (lacksAll && facts.store === 'lost');
    const lacks = lacksKeys ? 'keys' : lacksWrites ? 'records' : 'nothing';
    const isNewestHolder = (await agreement?.isNewest(reading.entry)) ?? false;
    return { ...facts, comparison: { history, lacks, isNewestHolder } };
  }

  /** Gives the reading at which to load, or undefined if the replica has to look again. */
  private async act(facts: Facts, reading: Reading): Promise<Reading | undefined> {
    const decision = decide(facts);
    const found = identityOf(reading.entry);
    if (decision.action === 'hold') await this.hold(decision.cause, facts, reading);
    if ('write' in decision) {
      const identity = this.identityFor(decision, found);
      const written = await replaceIdentity(this.parts.store, reading.entry, identity).catch(
        (error: unknown) => {
          if (!isStoreError(error, ...STORE_REFUSALS)) throw error;
          return 'refused' as const;
        },
      );
      if (written === 'refused') return this.act({ ...facts, writable: false }, reading);
      if (!written || decision.write !== 'name') return undefined;
      // What has been compared is served now, and the watch then brings the name.
      if (!facts.comparison) return written;
    }
    if (decision.action !== 'follow') return undefined;
    const { compared } = this.findings;
    if (facts.comparison && (compared?.dropsEntries || compared?.losses.length))
      await this.parts.own.keep();
    return reading;
  }

  private identityFor(decision: Decision, found: Identity | undefined): Identity {
    const { own, views } = this.parts;
    const origin = views.size > 0 ? own.origin() : undefined;
    const named = { id: origin?.identity ?? randomUUID(), epoch: origin?.epoch || undefined };
    if (decision.action === 'hold')
      return decision.cause === 'lost'
        ? newIdentity('lost')
        : { ...(found ?? named), state: 'lost', mark: randomUUID() };
    return found && origin ? identityAfter(origin, found, this.parts.now()) : named;
  }

  private async hold(cause: HoldCause, facts: Facts, reading: Reading): Promise<void> {
    const { log, own, endpoints, location } = this.parts;
    const [before, found] = [this.state, identityOf(reading.entry)];
    const isMarked = facts.store === cause && cause !== 'importing';
    if (cause === 'behind') this.findings.isLossKnown = true;
    // A replica that is starting serves its file only once it knows that no other has newer data.
    const served = before.name === 'holding' ? before.serves : before.name === 'following';
    const isInDoubt =
      isMarked ||
      (before.name === 'holding' && cause === 'importing') ||
      (facts.writable && 'write' in decide(facts));
    const hold: Hold = {
      name: 'holding',
      cause,
      found,
      serves: facts.own === 'data' && (served || !isInDoubt),
    };
    this.state = hold;
    if (before.name !== 'holding' || before.cause !== cause) {
      log.write('error', 'holding', {
        cause: HOLD_CAUSES[cause],
        ...location,
        store: found?.id,
        own: own.origin()?.identity,
        endpoints: endpoints.totals.items,
        advice:
          'correct the address or prefix, or see what "discovery-server recover" and "accept-store --dry-run" would do',
      });
    }
    if (before.name !== 'holding') void own.save();
    if (!isMarked || facts.own !== 'data') return;
    const losses = facts.comparison?.lacks === 'keys' ? this.findings.compared?.losses : undefined;
    await (this.findings.agreement ??= new Agreement(this.parts)).update(
      hold,
      reading.entry,
      losses,
    );
  }
}
