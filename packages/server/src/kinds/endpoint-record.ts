// What the server sets when an endpoint is written.
import {
  checkKey,
  formatTime,
  jsonEqual,
  keptOutWarning,
  KOPS_MANAGER,
  PUBLISHED_PARAMETERS,
  quote,
  type EndpointSpec,
  type Jwk,
  type PublishedJwk,
} from '#api';
import { sponsorOf } from '../access/caller.js';
import type { Rules } from '../revocation/rules.js';
import {
  keysOf,
  kidsOf,
  derivedKidOf,
  sponsorsOf,
  type EndpointRecord,
  type KeyFacts,
} from '../records/endpoint-format.js';
import type { StoredRecord } from '../records/stored-format.js';
import type { Target, WriteContext } from './kind.js';
import { sponsored } from './sponsorship.js';

const MAX_REGISTRATIONS = 8;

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
  for (const parameter of PUBLISHED_PARAMETERS) {
    // An empty string withdraws a member that does not belong to this kind of key.
    if ((verdict.jwk[parameter] ?? '') !== (key[parameter] ?? ''))
      set[parameter] = verdict.jwk[parameter] ?? '';
  }
  if (Object.keys(set).length > 0) facts.set = set;
  if (verdict.derivedKid !== kid) facts.derivedKid = verdict.derivedKid;
  return facts;
}

/** Checking a new key costs as much as a whole write, so others get their turn in between. */
async function examineKeys(
  keys: Jwk[],
  previous: EndpointRecord | undefined,
  context: WriteContext<EndpointSpec>,
): Promise<KeyFacts[]> {
  const applied = context.target.verb === 'apply' && context.sent.spec?.oidc?.keys !== undefined;
  const facts: KeyFacts[] = [];
  let examined = 0;
  for (const key of keys) {
    const same = keysOf(previous).findIndex((each) => jsonEqual(each, key));
    if (same < 0 && ++examined % 3 === 0) await context.yieldTurn();
    const found = previous?.keys[same] ?? (await examineKey(key, previous, context.now));
    facts.push(
      sponsored(found, previous, { same, material: derivedKidOf(key, found), applied }, context),
    );
  }
  return facts;
}

/**
 * Earlier times are kept, or a node that reboots would seem new again and bring back the keys that
 * it had retired. Of those past the grace period, the latest says all that the others do.
 */
async function addRegistration(
  times: number[],
  namespace: string | undefined,
  context: WriteContext,
): Promise<number[]> {
  const { now, retiredKeyGrace } = context;
  // Later than all that the store holds, whatever the clocks of the replicas that took those.
  const { endpoints } = await context.universeKeys();
  const latest = endpoints
    .filter((endpoint) => endpoint.namespace === namespace)
    .reduce(
      (time, { registrations }) => Math.max(time, registrations?.at(-1) ?? -Infinity),
      -Infinity,
    );
  const settled = times.findLastIndex((time) => time <= now - retiredKeyGrace);
  const kept = times.slice(Math.max(0, settled)).slice(0, MAX_REGISTRATIONS - 1);
  return [...kept, Math.max(now, latest + 1, ...kept)];
}

export const isRegistration = ({ verb, manager }: Target): boolean =>
  verb === 'apply' && manager === KOPS_MANAGER;

export async function completeEndpoint(
  { version, object }: StoredRecord<EndpointSpec>,
  previous: EndpointRecord | undefined,
  context: WriteContext<EndpointSpec>,
): Promise<EndpointRecord> {
  const { target, sent, now } = context;
  const { oidc, ...rest } = object.spec;
  const keys = oidc?.keys ?? [];
  const lastSeen = target.dryRun ? previous?.object.spec.lastSeen : formatTime(now);

  let registrations = jsonEqual(keys, keysOf(previous)) ? previous?.registrations : undefined;
  if (isRegistration(target) && sent.spec?.oidc?.keys)
    registrations = await addRegistration(
      previous?.registrations ?? [],
      object.metadata.namespace,
      context,
    );

  const facts = await examineKeys(keys, previous, context);
  const writer = sponsorOf(context.caller);
  const { metadata, apiVersion, kind } = object;
  return {
    version,
    keys: facts,
    registrations,
    writer: jsonEqual(writer, facts[0]?.sponsor) ? undefined : writer,
    object: { metadata, spec: Object.assign(rest, { lastSeen, oidc }), apiVersion, kind },
  };
}

export function keyWarnings(record: EndpointRecord, rules: Rules): string[] {
  const kids = kidsOf(record);
  return record.keys.flatMap((facts, index) => {
    const { unusable, appliedBy } = facts;
    const key = `spec.oidc.keys[${index}]`;
    const when = kids[index]
      ? 'published only while the universe has no usable key'
      : 'never published, having no kid';
    if (unusable) return [`${key} is not a usable key: ${unusable}. It is stored, but ${when}`];
    const material = derivedKidOf(keysOf(record)[index], facts);
    const keptOut = rules.exists && rules.whyKeptOut(material, sponsorsOf(record, index));
    if (keptOut) {
      const manager = appliedBy === undefined ? '' : ` as field manager ${quote(appliedBy)}`;
      const cure = rules.whyKeptOut(material, [])
        ? ''
        : `. If the key is yours, apply it${manager} with a publisher's certificate`;
      return [keptOutWarning(kids[index] ?? '', `${keptOut}${cure}`)];
    }
    const hidden = kids.some(
      (kid, other) => other > index && kid === kids[index] && !record.keys[other]?.unusable,
    );
    return hidden
      ? [`${key} has the same kid as a later key, which is published in its place`]
      : [];
  });
}
