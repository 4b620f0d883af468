// How a store differs from a copy in one universe, and how people and logs are told.
import { quote } from '#api';
import type { Log } from '../telemetry/log.js';
import type { History } from './history.js';

const MAX_LOGGED_UNIVERSES = 1000;

export interface Difference {
  universe: string;
  /** The `kid`s that the plan adds to the JWKS, and those that it takes out. */
  keysBack: string[];
  keysGone: string[];
  /** The source publishes these, and a later write to the store has replaced them. */
  keysReplaced: string[];
  /** `unrelated`: the store has another object. `stricter`: the source had lifted what the store shuts out. */
  policy?: {
    change: 'missing' | 'older' | 'unrelated' | 'stricter';
    added: string[];
    removed: string[];
  };
  /** `stays`: the source had lifted the block. */
  block?: 'back' | 'stays';
}

/** Whether following the store in place of the source would undo a published key, a policy or a block. */
export function isLoss({ keysBack, keysGone, policy, block }: Difference): boolean {
  return keysBack.length + keysGone.length > 0 || policy !== undefined || block !== undefined;
}

const WORDS = {
  recover: {
    keyBack: 'comes back',
    keyGone: 'goes',
    missing: 'the policy comes back',
    older: 'the policy changes',
    unrelated: "the store has an unrelated policy, and the source's replaces it",
    stricter: 'the source had lifted these, and they stay until an owner lifts them again',
    back: 'the block comes back',
    stays: 'the source had lifted the block, and it stays until you run "unblock"',
  },
  accept: {
    keyBack: 'would be lost',
    keyGone: 'would be published again',
    missing: 'the policy would be lost',
    older: 'the policy would lose its latest changes',
    unrelated: 'an unrelated policy would take the place of this one',
    stricter: 'these entries of the policy would be back',
    back: 'the block would be lost',
    stays: 'the block would be back',
  },
};

/** A difference for people, as `recover` would end it or as `accept-store` would make it final. */
export function describe(difference: Difference, by: keyof typeof WORDS): string[] {
  const { keysBack, keysGone, keysReplaced, policy, block } = difference;
  const words = WORDS[by];
  const [plus, minus] = by === 'recover' || policy?.change === 'stricter' ? '+-' : '-+';
  return [
    ...keysBack.map((kid) => `key ${quote(kid)} ${words.keyBack}`),
    ...keysGone.map((kid) => `key ${quote(kid)} ${words.keyGone}`),
    ...(by === 'recover' ? keysReplaced : []).map(
      (kid) => `key ${quote(kid)} stays out, because of a later write`,
    ),
    ...(policy
      ? [
          words[policy.change],
          ...policy.added.map((entry) => `  ${plus} ${entry}`),
          ...policy.removed.map((entry) => `  ${minus} ${entry}`),
        ]
      : []),
    ...(block ? [words[block]] : []),
  ].map((line) => `  ${line}`);
}

export function logLosses(log: Log, history: History, losses: Difference[]): void {
  for (const { universe, keysBack, keysGone, policy, block } of losses.slice(
    0,
    MAX_LOGGED_UNIVERSES,
  )) {
    log.write('warn', 'the store differs from this replica', {
      universe,
      history,
      missingKids: keysBack,
      extraKids: keysGone,
      policy: policy?.change,
      block: block && (block === 'back' ? 'missing' : 'extra'),
    });
  }
  if (losses.length > MAX_LOGGED_UNIVERSES)
    log.write('warn', 'the store differs in more universes', { universes: losses.length });
}
