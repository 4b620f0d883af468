// The rules of `status` and `publish --every`: from what was read to the problems that it shows.
// No I/O, and no clock.
import { describeDropped, formatTime, quote, shellWord, type KeySender } from '#api';
import type { KeyList, ListedKey, SeenKey } from './evidence.js';

export const PROBLEM_KINDS = ['foreign-key', 'missing-key', 'wrong-issuer', 'expiring'] as const;
export type ProblemKind = (typeof PROBLEM_KINDS)[number];

export interface Problem {
  kind: ProblemKind;
  /** What it is about. This stays the same for as long as the problem lasts, while the message may not. */
  subject: string;
  message: string;
}

/** What the owner says is in order. */
export interface Expectations {
  /** Other members whose keys belong in the issuer: names, with an optional final `*`, or key hashes. */
  expectPublisher?: string[];
  /** Keys by their names, and times in milliseconds up to which every removed key is acknowledged. */
  acknowledge?: (string | number)[];
}

/** A key that the issuer served in this check or in an earlier one. */
export interface Sighting {
  kid: string;
  at: number;
}

export interface KeyEvidence {
  /** Undefined if there are no sources. */
  sources: SeenKey[] | undefined;
  /** The names of the keys that belong in the issuer. Undefined until every source has been read. */
  own: ReadonlySet<string> | undefined;
  /** The public JWKS, or why it could not be read. */
  served: SeenKey[] | string;
  sightings: ReadonlyMap<string, Sighting>;
  list: KeyList | undefined;
}

export interface Lifetime {
  what: string;
  cure: string;
  start: number;
  end: number;
}

const RENEWAL_NOTICE = 30 * 86_400_000;
const SHOWN_SENDERS = 3;

export function isExpected({ sentBy }: ListedKey, { expectPublisher = [] }: Expectations): boolean {
  const matches = ({ name, keyHash }: KeySender, pattern: string): boolean => {
    // A member could take a key hash for its name.
    if (/^[0-9a-f]{64}$/.test(pattern)) return keyHash === pattern;
    return pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
  };
  return sentBy.some((sender) => expectPublisher.some((pattern) => matches(sender, pattern)));
}

function describeSenders({ sentBy, truncated }: ListedKey): string {
  const shown = sentBy
    .slice(0, SHOWN_SENDERS)
    .map(({ name, keyHash }) => quote(name) + (keyHash ? ` (key hash ${keyHash})` : ''));
  return shown.join(', ') + (truncated || sentBy.length > shown.length ? ' and others' : '');
}

/** What is known of a key that is not the sources', as the end of a sentence that names it. */
function describeForeign(
  listed: ListedKey | undefined,
  sighting: Sighting | undefined,
  isServed: boolean,
): string {
  const serving = isServed
    ? `The issuer serves it under the kid ${quote(sighting?.kid ?? '')}.`
    : sighting && `The issuer served it at ${formatTime(sighting.at)}.`;
  if (!listed) return `${serving} The service does not say who sent it.`;
  const { state, reason, addedAt, removedAt } = listed;
  const fate = {
    Published: 'published',
    KeptOut: `kept out (${reason})`,
    Retired: 'retired',
    Removed: `removed since ${removedAt}`,
  }[state];
  const sending = `${describeSenders(listed)} sent it at ${addedAt}, and the service has it as ${fate}.`;
  return serving ? `${serving} ${sending}` : sending;
}

export function foreignKeys(evidence: KeyEvidence, expectations: Expectations): Problem[] {
  const { sources, own, served, sightings, list } = evidence;
  if (!own) return [];
  const { acknowledge = [] } = expectations;
  const upTo = Math.max(...acknowledge.filter((each) => typeof each === 'number'));
  const listed = new Map(list?.keys.map((key) => [key.name, key]));
  const servedNow = new Set(typeof served === 'string' ? [] : served.map(({ name }) => name));

  const problems: Problem[] = [];
  // Without sources, no listed key can be called foreign.
  for (const name of new Set([...sightings.keys(), ...(sources ? listed.keys() : [])])) {
    if (own.has(name)) continue;
    const [key, sighting, isServed] = [listed.get(name), sightings.get(name), servedNow.has(name)];
    const removedAt = key ? Date.parse(key.removedAt ?? '') : -Infinity;
    const wasGoneBy = removedAt <= upTo && (sighting?.at ?? -Infinity) <= upTo;
    const mayBeServed = isServed || (typeof served === 'string' && key?.state === 'Published');
    if (!mayBeServed && (acknowledge.includes(name) || wasGoneBy)) continue;
    const cure = mayBeServed
      ? 'If it is yours, name its source or use --expect-publisher. If not, take it out with "discoveryctl revoke"'
      : `Verifiers may still accept it. Make them drop it ("discoveryctl trust --drop-keys"), then add ${shellWord(`--acknowledge=${name}`)}`;
    const heading = sources
      ? 'is from none of the sources'
      : 'is not one that the service publishes';
    const message = `The key ${name} ${heading}. ${describeForeign(key, sighting, isServed)} ${cure}.`;
    problems.push({ kind: 'foreign-key', subject: `the key ${name}`, message });
  }

  const dropped = list?.dropped;
  if (dropped && !(Date.parse(dropped.lastRemovedAt) <= upTo)) {
    const message = `Some keys cannot be checked: ${describeDropped(dropped)}. A member may be adding keys to hide one. Revoke it, make verifiers drop their keys, then add --acknowledge=${dropped.lastRemovedAt}.`;
    problems.push({ kind: 'foreign-key', subject: 'the keys that the history dropped', message });
  }
  return problems;
}

export function missingKeys({ sources, served, list }: KeyEvidence, issuer: string): Problem[] {
  if (typeof served === 'string') {
    const message = `The issuer ${quote(issuer)} gives no keys: ${served}. "discoveryctl doctor" tells more. If only this machine cannot reach it, use --check-at-server.`;
    return [{ kind: 'missing-key', subject: 'the issuer that gave no keys', message }];
  }
  const isServed = ({ name, kid }: Partial<SeenKey>): boolean =>
    served.some((key) => key.name === name && (kid === undefined || key.kid === kid));
  const wanted: { name: string; kid?: string }[] =
    sources ?? list?.keys.filter(({ state }) => state === 'Published') ?? [];
  return wanted
    .filter((key) => !isServed(key))
    .map(({ name, kid = name }) => {
      const { state, reason, kids = [] } = list?.keys.find((key) => key.name === name) ?? {};
      let cause = 'Publish it with "discoveryctl publish"';
      if (served.some((key) => key.kid === kid)) cause = 'Another key is served under its kid';
      else if (state === 'KeptOut') cause = `The service keeps it out: ${reason}`;
      else if (state === 'Published' && (!sources || kids.includes(kid)))
        cause = 'The service publishes it, so a cache or a mirror in front is behind';
      const message = `The issuer lacks the key with the kid ${quote(kid)}, so verifiers that fetch now refuse its tokens. ${cause}.`;
      return { kind: 'missing-key', subject: `the key with the kid ${quote(kid)}`, message };
    });
}

export function wrongIssuer(signsAs: string, issuer: string): Problem {
  const message = `The cluster signs as ${quote(signsAs)}, so whatever trusts ${quote(issuer)} refuses its tokens. Correct kube-apiserver's --service-account-issuer flags. If that URL is your mirror of this issuer, name it with --issuer.`;
  return { kind: 'wrong-issuer', subject: "the cluster's issuer", message };
}

/** A certificate is near its end in its last 30 days, or in the last fifth of a shorter life. */
export function isNearEnd(start: number, end: number, now: number): boolean {
  return end - now <= Math.min(RENEWAL_NOTICE, (end - start) / 5);
}

export function expiring(lifetimes: Lifetime[], now: number): Problem[] {
  return lifetimes
    .filter(({ start, end }) => isNearEnd(start, end, now))
    .map(({ what, cure, end }) => ({
      kind: 'expiring',
      subject: what,
      message: `${what.replace(/^t/, 'T')} ${end < now ? 'ended' : 'ends'} at ${formatTime(end)}. After that no new key can be published: ${cure}.`,
    }));
}
