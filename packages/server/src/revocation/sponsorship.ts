// Who vouches for each stored key. A key is published only while the policy accepts its sponsors, so
// no write may put a good name on a key that its client did not choose. Field managers play no part
// here, because a client picks their names.
import { ABSENT_SINCE, isObject, jsonEqual, own, tryParseJson, type ResourceInput } from '#api';
import type { Sponsor } from '../records/endpoint-format.js';

/** The sponsor, and then the client that first sent the material if that was another. */
export type Sponsors = [sponsor: Sponsor, ...origin: Sponsor[]];

/** One key of the object that a write leaves. */
export interface WrittenKey {
  writer: Sponsor;
  isPublisher: boolean;
  /** The writer read the key from a source of its own: see `ownSourceOf`. */
  fromOwnSource: boolean;
  /** Of the key with this material that the object held before, if it held one. */
  stored: { sponsors: Sponsors; unchanged: boolean } | undefined;
}

export function sponsorsAfter({
  writer,
  isPublisher,
  fromOwnSource,
  stored,
}: WrittenKey): Sponsors {
  // 1. Whoever adds a key vouches for it.
  if (!stored) return [writer];
  // 2. A publisher that sends a key from its own source takes it over, whoever sent it before.
  if (fromOwnSource && isPublisher) return [writer];
  // 3. Any other write leaves an unchanged key with the sponsors that it had.
  if (stored.unchanged) return stored.sponsors;
  // 4. Under another `kid` or algorithm, a key also stays with the client that sent its material.
  //    Otherwise renaming a thief's key would publish it.
  const origin = stored.sponsors.at(-1) ?? writer;
  return jsonEqual(origin, writer) ? [writer] : [writer, origin];
}

/**
 * Whether an object is one that was read from the server, or was made from one by a patch. Only the
 * server gives out a `uid`, so the manifests of kOps, discoveryctl and people have none.
 */
export function isSentBack({ metadata }: ResourceInput): boolean {
  return Boolean(metadata?.uid);
}

/** Tells, by `kid`, which of an object's keys its sender read from a source of its own. */
export function ownSourceOf(
  sent: ResourceInput<{ oidc?: { keys?: unknown[] } }>,
): (kid: string) => boolean {
  if (isSentBack(sent) || !sent.spec?.oidc?.keys) return () => false;
  const marks = own(sent.metadata?.annotations, ABSENT_SINCE);
  const onlyKept = marks === undefined ? undefined : tryParseJson(marks);
  return (kid) => !(isObject(onlyKept) && Object.hasOwn(onlyKept, kid));
}
