// What the server records about each key of an endpoint, and what it tells the writer about it.
import {
  checkKey,
  jsonEqual,
  keptOutWarning,
  PUBLISHED_PARAMETERS,
  type EndpointSpec,
  type Jwk,
  type PublishedJwk,
} from '#api';
import { sponsorOf } from '../access/caller.js';
import {
  derivedKidOf,
  keysOf,
  kidsOf,
  publishedForm,
  sponsorsOf,
  type EndpointRecord,
  type KeyFacts,
} from '../records/endpoint-format.js';
import { whyKeptOut } from '../revocation/non-publishers.js';
import type { Rules } from '../revocation/rules.js';
import { ownSourceOf, sponsorsAfter, type WrittenKey } from '../revocation/sponsorship.js';
import type { WriteContext } from './kind.js';

async function examineKey(
  key: Jwk,
  previous: EndpointRecord | undefined,
  now: number,
): Promise<KeyFacts> {
  const verdict = await checkKey(key);
  const kid = verdict.usable ? verdict.jwk.kid : (key.kid ?? '');
  // The material counts too, or another key under an old kid would seem to have been there all along.
  const [kids, derivedKid] = [kidsOf(previous), verdict.usable ? verdict.derivedKid : ''];
  const earlier = previous?.keys.find(
    (each, at) => kids[at] === kid && derivedKidOf(keysOf(previous)[at], each) === derivedKid,
  );
  const since = earlier?.since ?? now;
  if (!verdict.usable) return { since, unusable: verdict.reason };

  const facts: KeyFacts = { since };
  const set: PublishedJwk = {};
  for (const parameter of PUBLISHED_PARAMETERS) {
    // An empty string withdraws a parameter that does not belong to this kind of key.
    if ((verdict.jwk[parameter] ?? '') !== (key[parameter] ?? ''))
      set[parameter] = verdict.jwk[parameter] ?? '';
  }
  if (Object.keys(set).length > 0) facts.set = set;
  if (verdict.derivedKid !== kid) facts.derivedKid = verdict.derivedKid;
  return facts;
}

/** Looks in the previous record for a key that was not sent byte for byte: as published, or by material. */
function findStored(key: Jwk, facts: KeyFacts, previous: EndpointRecord): WrittenKey['stored'] {
  const [form, derivedKid, keys] = [
    publishedForm(key, facts),
    derivedKidOf(key, facts),
    keysOf(previous),
  ];
  const alike = previous.keys.findIndex((each, at) =>
    jsonEqual(publishedForm(keys[at], each), form),
  );
  const index =
    alike >= 0 || derivedKid === ''
      ? alike
      : previous.keys.findIndex((each, at) => derivedKidOf(keys[at], each) === derivedKid);
  return index < 0 ? undefined : { sponsors: sponsorsOf(previous, index), unchanged: alike >= 0 };
}

/** A key whose facts have not changed keeps the very same object, which lets a heartbeat skip the JWKS. */
export async function examineKeys(
  keys: Jwk[],
  previous: EndpointRecord | undefined,
  context: WriteContext<EndpointSpec>,
): Promise<KeyFacts[]> {
  const writer = sponsorOf(context.caller);
  const isPublisher = context.caller.rules.isPublisher(writer);
  const isFromOwnSource = ownSourceOf(context.sent);
  const all: KeyFacts[] = [];
  let examined = 0;
  for (const key of keys) {
    const same = keysOf(previous).findIndex((each) => jsonEqual(each, key));
    // Checking a new key costs as much as a whole write, so other tenants get to run in between.
    if (same < 0 && ++examined % 3 === 0) await context.yieldTurn();
    const facts = previous?.keys[same] ?? (await examineKey(key, previous, context.now));
    const stored =
      previous &&
      (same < 0
        ? findStored(key, facts, previous)
        : { sponsors: sponsorsOf(previous, same), unchanged: true });
    const fromOwnSource = isFromOwnSource(facts.set?.kid ?? key.kid ?? '');
    const [sponsor, origin] = sponsorsAfter({ writer, isPublisher, fromOwnSource, stored });
    if (jsonEqual(sponsor, facts.sponsor) && jsonEqual(origin, facts.origin)) {
      all.push(facts);
    } else {
      const { since, unusable, set, derivedKid } = facts;
      all.push({ since, unusable, set, derivedKid, sponsor, origin });
    }
  }
  return all;
}

export function keyWarnings(record: EndpointRecord, rules: Rules): string[] {
  const kids = kidsOf(record);
  const reasons = record.keys.map((_, index) => whyKeptOut(record, index, rules));
  return record.keys.flatMap((facts, index) => {
    const [key, kid = '', reason] = [`spec.oidc.keys[${index}]`, kids[index], reasons[index]];
    if (facts.unusable) {
      const when = kid
        ? 'published only while the universe has no usable key'
        : 'never published, having no kid';
      return [`${key} is not a usable key: ${facts.unusable}. It is stored, but ${when}`];
    }
    if (reason) {
      const cure = rules.whyKeptOut(derivedKidOf(keysOf(record)[index], facts), [])
        ? ''
        : ". If the key is yours, publish it from its source with a publisher's certificate";
      return [keptOutWarning(kid, reason + cure)];
    }
    if (kids.indexOf(kid) === kids.lastIndexOf(kid)) return [];
    // As in publishing/selection.ts: a key that derives the kid wins it, and otherwise the last does.
    const rivals = [...record.keys.entries()].filter(
      ([at, { unusable }]) => kids[at] === kid && !unusable && !reasons[at],
    );
    const [winner = index] = rivals.findLast(([, each]) => !each.derivedKid) ?? rivals.at(-1) ?? [];
    if (winner === index) return [];
    const which = winner > index ? 'a later key' : 'an earlier key from which that kid is derived';
    return [`${key} has the same kid as ${which}, which is published in its place`];
  });
}
