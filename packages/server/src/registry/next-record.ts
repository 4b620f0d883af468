import { randomUUID } from 'node:crypto';
import {
  API_VERSION,
  checkKey,
  formatTime,
  jsonEqual,
  KIND,
  PUBLISHED_MEMBERS,
  type Jwk,
  type PublishedJwk,
} from '#api';
import type { Owned } from '../fields/ownership.js';
import { FORMAT_VERSION, type EndpointRecord, type KeyFacts } from './record.js';

export interface Occasion {
  namespace: string;
  name: string;
  now: number;
  dryRun: boolean;
  /** The write is an apply of keys by kOps. */
  registers: boolean;
  retiredKeyGrace: number;
  /** Lets other work run. */
  pause?: () => Promise<void>;
}

const MAX_REGISTRATIONS = 8;

export function keysOf(record: EndpointRecord | undefined): Jwk[] {
  return record?.object.spec.oidc?.keys ?? [];
}

/** The ID under which each key is published. Empty for an unusable key that has none. */
export function kidsOf(record: EndpointRecord | undefined): string[] {
  return keysOf(record).map(({ kid }, index) => record?.keys[index]?.set?.kid ?? kid ?? '');
}

async function examineKey(
  key: Jwk,
  previous: EndpointRecord | undefined,
  now: number,
): Promise<KeyFacts> {
  const verdict = await checkKey(key);
  const kid = verdict.usable ? verdict.jwk.kid : (key.kid ?? '');
  const since = previous?.keys[kidsOf(previous).indexOf(kid)]?.since ?? now;
  if (!verdict.usable) return { since, unusable: verdict.reason };

  const facts: KeyFacts = { since };
  const set: PublishedJwk = {};
  for (const member of PUBLISHED_MEMBERS) {
    // An empty string withdraws a member that does not belong to this kind of key.
    if ((verdict.jwk[member] ?? '') !== (key[member] ?? ''))
      set[member] = verdict.jwk[member] ?? '';
  }
  if (Object.keys(set).length > 0) facts.set = set;
  if (verdict.derivedKid !== kid) facts.derivedKid = verdict.derivedKid;
  return facts;
}

/** Checking a new key costs as much as a whole write, so others get their turn in between. */
async function examineKeys(
  keys: Jwk[],
  previous: EndpointRecord | undefined,
  { now, pause }: Occasion,
): Promise<KeyFacts[]> {
  const facts: KeyFacts[] = [];
  let examined = 0;
  for (const key of keys) {
    const known = previous?.keys[keysOf(previous).findIndex((each) => jsonEqual(each, key))];
    if (!known && ++examined % 3 === 0) await pause?.();
    facts.push(known ?? (await examineKey(key, previous, now)));
  }
  return facts;
}

/**
 * Earlier times are kept, or a node that reboots would seem new again and bring back the keys that
 * it had retired. Of those past the grace period, the latest says all that the others do.
 */
function addRegistration(times: number[], { now, retiredKeyGrace }: Occasion): number[] {
  const settled = times.findLastIndex((time) => time <= now - retiredKeyGrace);
  const kept = times.slice(Math.max(0, settled)).slice(0, MAX_REGISTRATIONS - 1);
  return [...kept, Math.max(now, ...kept)];
}

/** Adds to a write's result everything that the server sets. */
export async function nextRecord(
  previous: EndpointRecord | undefined,
  { content, managedFields }: Owned,
  occasion: Occasion,
): Promise<EndpointRecord> {
  const { name, namespace, now } = occasion;
  const { uid, creationTimestamp, generation = 0 } = previous?.object.metadata ?? {};
  const { lastSeen, ...previousSpec } = previous?.object.spec ?? {};
  const spec = content.spec ?? {};
  const { oidc, ...rest } = spec;
  const keys = oidc?.keys ?? [];

  let registrations = jsonEqual(keys, keysOf(previous)) ? previous?.registrations : undefined;
  if (occasion.registers) registrations = addRegistration(previous?.registrations ?? [], occasion);

  return {
    version: FORMAT_VERSION,
    keys: await examineKeys(keys, previous, occasion),
    registrations,
    object: {
      metadata: {
        name,
        namespace,
        uid: uid ?? randomUUID(),
        generation: previous && jsonEqual(spec, previousSpec) ? generation : generation + 1,
        creationTimestamp: creationTimestamp ?? formatTime(now),
        ...content.metadata,
        managedFields: managedFields.length > 0 ? managedFields : undefined,
      },
      spec: { ...rest, lastSeen: occasion.dryRun ? lastSeen : formatTime(now), oidc },
      apiVersion: API_VERSION,
      kind: KIND,
    },
  };
}

export function keyWarnings(record: EndpointRecord): string[] {
  const kids = kidsOf(record);
  return record.keys.flatMap(({ unusable }, index) => {
    const key = `spec.oidc.keys[${index}]`;
    const when = kids[index]
      ? 'published only while the universe has no usable key'
      : 'never published, having no kid';
    if (unusable) return [`${key} is not a usable key: ${unusable}. It is stored, but ${when}`];
    const hidden = kids.some(
      (kid, other) => other > index && kid === kids[index] && !record.keys[other]?.unusable,
    );
    return hidden
      ? [`${key} has the same kid as a later key, which is published in its place`]
      : [];
  });
}
