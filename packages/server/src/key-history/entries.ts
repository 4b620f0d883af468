// What an endpoint's record shows of its keys, and what a write makes it stop showing.
import { shorten, unusableKeyName, type Jwk } from '#api';
import {
  derivedKidOf,
  keysOf,
  kidsOf,
  sponsorsOf,
  type EndpointRecord,
} from '../records/endpoint-format.js';
import { isSameSender, type KeyEntry } from './history.js';

/** Records of version 0.1.0, and those that were written straight into etcd, may have longer texts. */
const MAX_TEXT = 256;

function typeOf({ kty = '', crv, n = '' }: Jwk): string {
  return shorten(`${kty} ${kty === 'RSA' ? Buffer.byteLength(n, 'base64') * 8 : crv}`, 32);
}

/** One entry for each of `spec.oidc.keys`, in their order. */
export function entriesOf(record: EndpointRecord | undefined): KeyEntry[] {
  if (!record) return [];
  const [keys, kids] = [keysOf(record), kidsOf(record)];
  return record.keys.map((facts, index) => {
    const key = facts.set ? { ...keys[index], ...facts.set } : (keys[index] ?? {});
    const derivedKid = derivedKidOf(keys[index], facts);
    const isUsable = /^[\w-]{43}$/.test(derivedKid);
    const kid = shorten(kids[index] ?? '', MAX_TEXT);
    // A kOps registration is also published under the derived kid.
    const alias = record.registrations && isUsable && kid !== derivedKid ? [derivedKid] : [];
    return {
      name: isUsable ? derivedKid : unusableKeyName(key),
      type: facts.unusable ? 'unusable' : typeOf(key),
      kids: kid ? [kid, ...alias] : alias,
      sentBy: sponsorsOf(record, index)
        .map(({ name, leaf }) => ({ name: shorten(name, MAX_TEXT), keyHash: leaf }))
        .reverse(),
      addedAt: facts.since,
    };
  });
}

/** The entries that lose their key, a kid or a sender. Without `next`, the record is deleted. */
export function departures(
  previous: EndpointRecord | undefined,
  next: EndpointRecord | undefined,
): KeyEntry[] {
  // A heartbeat carries the very same facts over.
  if (!previous || previous.keys.every((facts, index) => facts === next?.keys[index])) return [];
  const staying = entriesOf(next);
  return entriesOf(previous).filter(({ name, kids, sentBy }) => {
    const same = staying.filter((each) => each.name === name);
    return (
      kids.some((kid) => !same.some((each) => each.kids.includes(kid))) ||
      sentBy.some(
        (sender) => !same.some((each) => each.sentBy.some((other) => isSameSender(other, sender))),
      )
    );
  });
}
