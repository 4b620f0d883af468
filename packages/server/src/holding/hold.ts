// Holding: a replica does not follow a store that is empty, that is another one, or that has lost what the
// replica knows. It goes on serving the keys that it has until `recover` or `accept-store` ends the hold.
// The invariant is that only the service's own writes make a replica's data older or smaller. This file
// gathers the facts, decide.ts decides, and this file acts on the decision.
import { randomUUID } from 'node:crypto';
import { jsonEqual } from '#api';
import {
  HEAD_KEY,
  isStoreError,
  type Entry,
  type Loaded,
  type Reading,
  type Store,
  type StoreCheck,
  type StoreEvent,
  type View,
  type ViewSet,
} from '#store';
import type { Fields, Log } from '../telemetry/log.js';
import { compare, digestOf, type Comparison } from './comparison.js';
import { decide, HOLD_CAUSES, type Decision, type Facts, type HoldCause } from './decide.js';
import { lossesOfEdit } from './edits.js';
import { newerThan, readHolders, writeHolder, type Holder } from './holders.js';
import {
  countData,
  covers,
  epochOf,
  IDENTITY_KEY,
  identityAfter,
  identityOf,
  isOriginOf,
  newIdentity,
  replaceIdentity,
  type Identity,
  type Origin,
} from './identity.js';
import { describe, type Difference } from './merge.js';
import type { Retirement } from './records.js';
import { sharesEndpoints } from './shared-endpoints.js';

/** After an outage, replicas that have data get this long to mark an empty store first. */
const PRECEDENCE_MS = 4000;
const MAX_NOTE_LINES = 40;
const MAX_LOGGED_UNIVERSES = 1000;

export interface Hold {
  name: 'holding';
  cause: HoldCause;
  /** The store's identity at the last look. */
  found: Identity | undefined;
  /** False if the replica has no data, or if another replica has newer. */
  serves: boolean;
}

export type State = { name: 'loading' | 'serving its file' | 'following' } | Hold;

/** What a replica has to lose, in its views or in its cache file. */
export interface OwnCopy {
  /** Undefined if the replica has never loaded a store, and has no file. */
  origin(): Origin | undefined;
  /** Brings the file into the views, unless they are filled already. Gives false if it is damaged. */
  recall(): Promise<boolean>;
  /** Brings the file up to date. */
  save(): Promise<void>;
  /** Keeps the data on the disk under a name of its own, since it is about to be replaced. */
  keep(): Promise<void>;
  /** Who this replica is, and how `recover` can get its copy. */
  offer(): Promise<Pick<Holder, 'name' | 'host' | 'cacheDir' | 'offer'>>;
}

export interface HoldingParts {
  store: Store;
  views: ViewSet;
  endpoints: View<unknown>;
  own: OwnCopy;
  log: Log;
  /** For the log: where the store is. */
  location: Fields;
  requireStore: boolean;
  now(): number;
  retirement(): Retirement;
}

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
  digest?: string;
}

const STORE_REFUSALS = ['full', 'denied', 'corrupt', 'too_many_operations'] as const;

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
    const facts = await this.gather(
      reading,
      isSound ? (views.size > 0 ? 'data' : 'nothing') : 'damaged',
    );
    this.findings.pending = undefined;
    if (decide(facts).action !== 'compare') return this.act(facts, reading);

    // A holding replica looks every second, and loads the store again only if it has changed, and
    // not while `recover` is changing it.
    const { entry: head } = await store.get(HEAD_KEY, reading.revision);
    const count = await countData(store, views.all, reading.revision);
    const state = JSON.stringify([reading.entry, head, count]);
    const { compared } = this.findings;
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
    if (!jsonEqual(logged, findings.compared.losses)) this.logLosses(findings.compared);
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

  private async gather({ entry, revision }: Reading, own: Facts['own']): Promise<Facts> {
    const { store, views, endpoints } = this.parts;
    const [found, origin] = [identityOf(entry), this.parts.own.origin()];
    const isEmpty = !found && (await countData(store, views.all, revision)) === 0;
    const isComparable = found !== undefined && origin?.identity !== undefined;
    return {
      own,
      store: found
        ? found.mark
          ? 'behind'
          : (found.state ?? 'named')
        : isEmpty
          ? 'empty'
          : 'unnamed',
      related: isComparable
        ? isOriginOf(found, origin)
        : own === 'damaged' ||
          (own === 'data' && (await sharesEndpoints(store, endpoints, revision))),
      released: !!found && !!origin && (covers(found, origin) || this.isAccepted(found, origin)),
      recovering: found?.recovering !== undefined,
      founding: isEmpty && own === 'nothing' ? this.founding() : 'allowed',
      writable: true,
    };
  }

  private founding(): Facts['founding'] {
    const { findings, parts } = this;
    if (parts.requireStore) return 'never';
    if (!findings.hadError) return 'allowed';
    if (findings.emptySince === undefined) {
      findings.emptySince = parts.now();
      parts.log.write('info', 'etcd is empty: waiting for replicas that have data');
    }
    return parts.now() - findings.emptySince < PRECEDENCE_MS ? 'later' : 'allowed';
  }

  /**
   * An acceptance counts only if it came after this replica last followed. In its own store the epoch shows
   * that. In another, seeing it arrive does, and its time does for a replica that was not running.
   */
  private isAccepted(found: Identity, origin: Origin): boolean {
    const { id, accepted } = found;
    if (accepted === undefined) return false;
    if (id === origin.identity) return epochOf(found) > origin.epoch;
    if (accepted > origin.freshAt) return true;
    if (this.state.name !== 'holding') return false;
    const before = this.state.found;
    return !before || (before.id === id && before.accepted !== accepted);
  }

  private async withComparison(facts: Facts, reading: Reading): Promise<Facts> {
    const { store, own } = this.parts;
    const [{ compared, digest }, origin] = [this.findings, own.origin()];
    if (!compared || !origin) return facts;
    const { history, losses, lacksAll, lacksWrites } = compared;
    const lacks =
      losses.length > 0 || (lacksAll && facts.store === 'lost')
        ? 'keys'
        : lacksWrites
          ? 'records'
          : 'nothing';
    // Only a replica that has left a note has a digest.
    const isNewestHolder =
      digest !== undefined &&
      newerThan(origin, (await readHolders(store, reading.entry)).holders, digest).length === 0;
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
    if (isMarked && facts.own === 'data') await this.compareNotes(hold, facts, reading);
  }

  /** Tells the other holders what this replica has, and serves only if none of them has newer data. */
  private async compareNotes(hold: Hold, facts: Facts, { entry }: Reading): Promise<void> {
    const { store, views, own, log } = this.parts;
    const { findings } = this;
    const origin = own.origin();
    if (!origin) return;
    const self = await own.offer();
    const hasNote = ({ name, epoch, revision }: Holder): boolean =>
      name === self.name && epoch === origin.epoch && revision === origin.revision;
    // A replica that never knew more than the store has the very data that was found wanting.
    if (
      facts.comparison?.lacks !== 'keys' &&
      !(await readHolders(store, entry)).holders.some(hasNote)
    )
      return void (hold.serves = false);
    const digest = (findings.digest ??= await digestOf(views, this.parts.retirement()));
    const notes = await readHolders(store, entry);
    const [newer] = newerThan(origin, notes.holders, digest);
    if (newer && hold.serves)
      log.write('error', 'another replica holds newer data, so this one serves none', {
        replica: newer.name,
      });
    hold.serves = !newer;

    const { identity, epoch, revision, freshAt } = origin;
    const losses = (findings.compared?.losses ?? [])
      .slice(0, MAX_NOTE_LINES)
      .flatMap((loss) => [`Universe ${loss.universe}`, ...describe(loss, 'accept')]);
    if (losses.length > MAX_NOTE_LINES) losses.splice(MAX_NOTE_LINES, Infinity, 'and more');
    const saw = hold.found?.recovering;
    const note: Holder = {
      ...self,
      identity,
      epoch,
      revision,
      freshAt,
      digest,
      losses,
      saw,
    };
    if (notes.holders.some((each) => jsonEqual(each, JSON.parse(JSON.stringify(note))))) return;
    await writeHolder(store, entry, notes, note).catch((error: unknown) => {
      if (!isStoreError(error, 'fenced', ...STORE_REFUSALS)) throw error;
    });
  }

  private logLosses({ history, losses }: Comparison): void {
    const { log } = this.parts;
    const fieldsOf = ({ universe, keysBack, keysGone, policy, block }: Difference): Fields => ({
      universe,
      history,
      missingKids: keysBack,
      extraKids: keysGone,
      policy: policy?.change,
      block: block && (block === 'back' ? 'missing' : 'extra'),
    });
    for (const loss of losses.slice(0, MAX_LOGGED_UNIVERSES))
      log.write('warn', 'the store differs from this replica', fieldsOf(loss));
    if (losses.length > MAX_LOGGED_UNIVERSES)
      log.write('warn', 'the store differs in more universes', { universes: losses.length });
  }
}
