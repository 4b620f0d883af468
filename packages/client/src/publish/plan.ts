// Which keys a member publishes next. A pure function of its object, its sources and the time.
import { checkKey, GROUP, isObject, own, tryParseJson, type DiscoveryEndpoint } from '#api';
import { sameMaterial, uniqueKeys, type NamedKey } from '../keys/parse.js';

/** Since when each `kid` has been absent from the sources. Kept there, it outlives the publisher. */
const ABSENT_SINCE = `${GROUP}/absent-since`;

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
  if (grace === Infinity)
    return {
      keys: uniqueKeys([...present.keys, ...read]),
      withdrawing: [],
      annotations: undefined,
    };

  const waiting = present.keys
    .filter((key) => !read.some(({ kid }) => kid === key.kid))
    .map((key) => {
      const mark = Date.parse(String(own(present.absentSince, key.kid)));
      return { key, since: mark <= now ? mark : now };
    })
    .filter(({ since }) => now < since + grace);
  const marks = waiting.map(({ key, since }) => [key.kid, new Date(since).toISOString()]);
  return {
    keys: uniqueKeys([...waiting.map(({ key }) => key), ...read]),
    withdrawing: waiting.map(({ key, since }) => ({
      kid: key.kid,
      at: new Date(since + grace).toISOString(),
    })),
    annotations:
      marks.length > 0 ? { [ABSENT_SINCE]: JSON.stringify(Object.fromEntries(marks)) } : undefined,
  };
}
