// Which keys a member publishes next. A pure function of its object, its sources and the time.
//
// The annotation ABSENT_SINCE names every key that is only kept, and was not read from a source. The
// server leaves the sponsor of such a key as it is, so a publisher never vouches for a thief's key.
// The times in it let the count of an absence go on after a restart.
import { ABSENT_SINCE, checkKey, isObject, own, tryParseJson, type DiscoveryEndpoint } from '#api';
import { sameMaterial, uniqueKeys, type NamedKey } from '../keys/parse.js';

export interface Present {
  keys: NamedKey[];
  absentSince: Record<string, unknown>;
}

export interface Plan {
  keys: NamedKey[];
  /** The keys that no source has any more, and when each will go. */
  withdrawing: { kid: string; at: string }[];
  annotations: Record<string, string> | undefined;
}

/** The member's keys under the `kid`s that verifiers see, whichever program wrote them. */
export async function presentIn(object: DiscoveryEndpoint | undefined): Promise<Present> {
  const keys: NamedKey[] = [];
  for (const key of object?.spec.oidc?.keys ?? []) {
    const verdict = await checkKey(key);
    if (verdict.usable) keys.push(verdict.jwk);
    else if (key.kid) keys.push({ ...key, kid: key.kid });
  }
  const marks = tryParseJson(own(object?.metadata.annotations, ABSENT_SINCE) ?? '');
  return { keys, absentSince: isObject(marks) ? marks : {} };
}

/** The `kid`s of the keys that `others` lacks. A `kid` that passes to another key counts. */
export function kidsNotIn(keys: NamedKey[], others: NamedKey[]): string[] {
  const lacking = keys.filter(
    (key) => !others.some((other) => other.kid === key.kid && sameMaterial(other, key)),
  );
  return [...new Set(lacking.map(({ kid }) => kid))];
}

/** @param grace How long a key must have been absent. Infinity keeps all, and counts no absence. */
export function planKeys(present: Present, read: NamedKey[], grace: number, now: number): Plan {
  const counting = grace !== Infinity;
  // Of two stored keys under one kid, the server publishes the later.
  const stored = [...new Map(present.keys.map((key) => [key.kid, key])).values()];
  const kept = stored
    .filter((key) => !read.some(({ kid }) => kid === key.kid))
    .map((key) => {
      const mark = Date.parse(String(own(present.absentSince, key.kid)));
      return { key, since: mark <= now ? mark : now };
    })
    .filter(({ since }) => now < since + grace);
  const time = (at: number): string => new Date(at).toISOString();
  const marks = kept.map(({ key, since }) => [key.kid, counting ? time(since) : null]);
  return {
    // When all keys must stay, uniqueKeys refuses a source that gives a stored kid to another key.
    keys: uniqueKeys([...(counting ? kept.map(({ key }) => key) : stored), ...read]),
    withdrawing: counting
      ? kept.map(({ key, since }) => ({ kid: key.kid, at: time(since + grace) }))
      : [],
    annotations:
      marks.length > 0 ? { [ABSENT_SINCE]: JSON.stringify(Object.fromEntries(marks)) } : undefined,
  };
}
