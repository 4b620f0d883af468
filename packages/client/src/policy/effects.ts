// What a write of the policy does, in words for the person who runs the command. No I/O.
import type { Effects, Jwk } from '#api';
import { sameMaterial } from '../keys/parse.js';

/** Leaving the JWKS cuts nobody off, since many verifiers fetch it again only for an unknown `kid`. */
export const VERIFIERS_KEEP_KEYS = [
  'Verifiers keep a key that has left the JWKS until they are made to drop it. For each of them, run:',
  '  discoveryctl trust VERIFIER ISSUER --drop-keys',
];

/** A heading with its items, or else the sentence `none`. */
export function section(heading: string, items: string[], none?: string): string[] {
  if (items.length > 0) return [heading, ...items.map((item) => `  ${item}`)];
  return none ? [none] : [];
}

/** Whether the write takes the last of the `published` keys out of the JWKS. */
export function empties(published: Jwk[], { keysOut, keysBack }: Effects): boolean {
  const gone = published.every(({ kid = '' }) => keysOut.includes(kid));
  return published.length > 0 && gone && keysBack.length === 0;
}

export function emptyNotice(acted: boolean): string {
  return `The JWKS ${acted ? 'is now' : 'would be left'} EMPTY: a verifier that reads it refuses every token of this issuer.`;
}

/** @param published The JWKS before the write. */
export function describeEffects(published: Jwk[], effects: Effects, acted: boolean): string[] {
  const { keysOut, keysBack, membersOut, unmatched, widened, complete } = effects;
  const [is, are] = acted ? ['is', 'are'] : ['would be', 'would be'];
  const staying = published.filter(({ kid = '' }) => !keysOut.includes(kid));
  // kOps registers each key under a serial number, beside the kid that its tokens carry.
  const otherKid = (kid: string): string | undefined => {
    const key = published.find((each) => each.kid === kid);
    return key && staying.find((each) => sameMaterial(each, key))?.kid;
  };
  const remarked = (kid: string): string =>
    otherKid(kid) ? `${kid} (the same key stays, as ${otherKid(kid)})` : kid;
  const sure = (text: string): string | undefined => (complete ? text : undefined);
  return [
    ...section(
      'These entries match nothing that is stored. Unless you expect that, check them:',
      unmatched,
    ),
    ...section(`This ${acted ? 'has widened' : 'would widen'} access:`, widened),
    ...section(
      `These members ${are} shut out:`,
      membersOut,
      sure(`No registered member ${is} shut out.`),
    ),
    ...section(
      `These keys ${are} out of the JWKS:`,
      keysOut.map(remarked),
      sure(`No published key ${is} taken out.`),
    ),
    ...section(`These keys ${are} back in the JWKS, so check that each is yours:`, keysBack),
    ...(complete ? [] : ['More is affected than the server could list.']),
  ];
}
