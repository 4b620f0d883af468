// publish --every: rounds until a signal stops them. Each round publishes, and then checks the issuer.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAge, formatTime, messageOf } from '#api';
import { DiscoveryClient } from '../client.js';
import type { Connection } from '../http.js';
import { Checker, type CheckSettings, type Verdict } from '../status/checker.js';
import type { PublisherMetrics } from '../status/metrics.js';
import type { Problem } from '../status/problems.js';
import { publishOnce, type Outcome, type Round } from './round.js';
import { WrongSource } from './vet.js';

export interface Heartbeat extends Pick<Round, 'sources' | 'settings' | 'warn'> {
  every: number;
  /** How long rounds may fail, wholly or in a source, before the publisher ends. */
  giveUpAfter: number;
  checks: CheckSettings;
  metrics: PublisherMetrics | undefined;
  signal: AbortSignal;
  /** Called for each round, so that the member's certificate can be renewed. */
  connect(this: void): Promise<Connection>;
  onChange(this: void, outcome: Outcome): void;
  /** Writes a line to the log. */
  note(this: void, line: string): void;
}

class Publisher {
  private readonly checker: Checker;
  /** The last outcome that was reported. Undefined until a round has stored the keys. */
  private reported: string | undefined;
  private failingSince: number | undefined;
  /** The warnings of the last round and of this one. A warning that lasts is logged once. */
  private warnings = { before: new Set<string>(), now: new Set<string>() };
  private problems = new Map<string, Problem>();

  constructor(
    private readonly heartbeat: Heartbeat,
    private connection: Connection,
  ) {
    this.checker = new Checker(heartbeat.sources, heartbeat.checks, heartbeat.signal);
  }

  async round(started: number): Promise<void> {
    const { signal, giveUpAfter, metrics, note } = this.heartbeat;
    this.warnings = { before: this.warnings.now, now: new Set() };
    const failure = await this.publish();
    if (signal.aborted) return;
    if (failure === undefined) {
      metrics?.recordSuccess();
      if (this.failingSince !== undefined)
        note(`recovered: publishing works again, after ${formatAge(started - this.failingSince)}`);
    }
    this.failingSince = failure === undefined ? undefined : (this.failingSince ?? started);

    // Also after a failure: a publisher that has been shut out is the first sign of a takeover.
    const verdict = await this.checker.check({ connection: this.connection, as: 'member' });
    if (signal.aborted) return;
    if (verdict.listFailure && failure === undefined)
      this.warnOnce(`cannot list the universe's keys: ${verdict.listFailure}`);
    this.reportProblems(verdict);

    if (this.failingSince !== undefined && started - this.failingSince >= giveUpAfter)
      throw new Error(`every round has failed since ${formatTime(this.failingSince)}: ${failure}`);
  }

  /** Gives the cause if the round failed, wholly or in part. */
  private async publish(): Promise<string | undefined> {
    const { settings, signal, connect, warn, onChange } = this.heartbeat;
    // Until a round has succeeded, a wrong source is a mistake in the command and not an outage.
    const isMistake = (error: unknown): boolean => error instanceof WrongSource && !this.reported;
    let failure: string | undefined;
    try {
      this.connection = await connect();
      const outcome = await publishOnce({
        destination: this.connection,
        sources: this.checker.sources,
        settings,
        signal,
        warn: (warning) => this.warnOnce(warning),
        tolerate(error) {
          if (isMistake(error)) throw error;
          failure = messageOf(error);
          warn(`${failure}; keeping the keys that are published`);
        },
      });
      const { added, withdrawn, cluster, ...state } = outcome;
      const text = JSON.stringify(state);
      if (text !== this.reported || added.length + withdrawn.length > 0) onChange(outcome);
      this.reported = text;
      return state.keptOut.length > 0
        ? `the policy keeps out ${state.keptOut.join(', ')}`
        : failure;
    } catch (error) {
      if (isMistake(error)) throw error;
      if (!signal.aborted) warn(`${messageOf(error)}; will try again`);
      return messageOf(error);
    }
  }

  private warnOnce(warning: string): void {
    const { before, now } = this.warnings;
    if (!before.has(warning) && !now.has(warning)) this.heartbeat.warn(warning);
    now.add(warning);
  }

  private reportProblems({ problems }: Verdict): void {
    const { note, metrics } = this.heartbeat;
    const before = this.problems;
    this.problems = new Map(problems.map((each) => [`${each.kind} ${each.subject}`, each]));
    for (const [id, { kind, message }] of this.problems)
      if (!before.has(id)) note(`problem: ${kind}: ${message}`);
    for (const [id, { kind, subject }] of before)
      if (!this.problems.has(id)) note(`resolved: ${kind}: ${subject}`);
    metrics?.setProblems(problems);
  }
}

export async function keepPublishing(heartbeat: Heartbeat): Promise<void> {
  const { every, signal, connect } = heartbeat;
  // A kubeconfig that is unusable from the start is a mistake, not an outage.
  const connection = await connect();
  new DiscoveryClient(connection).close();
  const publisher = new Publisher(heartbeat, connection);
  while (!signal.aborted) {
    const started = Date.now();
    await publisher.round(started);
    const rest = Math.max(0, started + every - Date.now());
    await sleep(rest, undefined, { signal }).catch(() => undefined);
  }
}
