// publish --every: rounds until a signal stops them.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatTime, messageOf } from '#api';
import { DiscoveryClient } from '../client.js';
import type { Connection } from '../http.js';
import { publishOnce, type Outcome, type Round } from './round.js';
import { WrongSource } from './vet.js';

export interface Heartbeat extends Pick<Round, 'sources' | 'settings' | 'warn'> {
  every: number;
  /** How long rounds may fail, wholly or in a source, before the publisher ends. */
  giveUpAfter: number;
  signal: AbortSignal;
  /** Called for each round, so that the member's certificate can be renewed. */
  connect(this: void): Promise<Connection>;
  onChange(this: void, outcome: Outcome): void;
}

export async function keepPublishing(heartbeat: Heartbeat): Promise<void> {
  const { sources, settings, every, giveUpAfter, signal, connect, warn, onChange } = heartbeat;
  // A kubeconfig that is unusable from the start is a mistake, not an outage.
  new DiscoveryClient(await connect()).close();
  let last: string | undefined;
  let failingSince: number | undefined;
  let said = new Set<string>();
  while (!signal.aborted) {
    const started = Date.now();
    const warnings = new Set<string>();
    let failure: string | undefined;
    // So is a wrong source, until a round has succeeded.
    const isMistake = (error: unknown): boolean => error instanceof WrongSource && !last;
    try {
      const outcome = await publishOnce({
        destination: await connect(),
        sources,
        settings,
        signal,
        warn(warning) {
          if (!said.has(warning)) warn(warning);
          warnings.add(warning);
        },
        tolerate(error) {
          if (isMistake(error)) throw error;
          failure = messageOf(error);
          warn(`${failure}; keeping the keys that are published`);
        },
      });
      const { added, withdrawn, cluster, ...state } = outcome;
      if (JSON.stringify(state) !== last || added.length + withdrawn.length > 0) onChange(outcome);
      last = JSON.stringify(state);
      if (state.keptOut.length > 0) failure = `the policy keeps out ${state.keptOut.join(', ')}`;
    } catch (error) {
      if (isMistake(error)) throw error;
      if (signal.aborted) return;
      failure = messageOf(error);
      warn(`${failure}; will try again`);
    }
    failingSince = failure === undefined ? undefined : (failingSince ?? started);
    if (failingSince !== undefined && started - failingSince >= giveUpAfter)
      throw new Error(`every round has failed since ${formatTime(failingSince)}: ${failure}`);
    said = warnings;
    const rest = Math.max(0, started + every - Date.now());
    await sleep(rest, undefined, { signal }).catch(() => undefined);
  }
}
