// From a source's bytes to keys that are fit to publish. Only public parameters leave this file.
import { checkKey, isObject, PUBLISHED_PARAMETERS, quote, type JsonObject, type Jwk } from '#api';
import { candidatesIn, jwksInField } from './forms.js';

export type NamedKey = Jwk & { kid: string };

export interface ParseOptions {
  /** True if the source is what signs the tokens, so that they carry its `kid`s and no others. */
  trustKids?: boolean;
  onSkip?: (what: string) => void;
}

/** Keys for encryption, and the X.509 roots in a SPIFFE bundle, sign no token. */
const OTHER_USES = ['enc', 'x509-svid'];

export function sameMaterial(a: Jwk, b: Jwk): boolean {
  return a.n === b.n && a.e === b.e && a.x === b.x && a.y === b.y;
}

function publicParameters(candidate: JsonObject, which: string): Jwk {
  const [certificate] = Array.isArray(candidate.x5c) ? (candidate.x5c as unknown[]) : [];
  const members =
    typeof certificate === 'string' && !candidate.n && !candidate.x
      ? { ...candidate, ...jwksInField(`the x5c of ${which}`, certificate)[0] }
      : { ...candidate };
  if (members.use === 'jwt-svid') members.use = 'sig';
  const present = PUBLISHED_PARAMETERS.filter((name) => (members[name] ?? null) !== null);
  const mistyped = present.find((name) => typeof members[name] !== 'string');
  if (mistyped) throw new Error(`the ${mistyped} of ${which} is not a string: put it in quotes`);
  return Object.fromEntries(present.map((name) => [name, members[name]]));
}

/**
 * Each key gets kube-apiserver's `kid`. One that came with another is given under that too, since
 * its tokens may carry either.
 */
export async function parseKeys(bytes: Buffer, options: ParseOptions = {}): Promise<NamedKey[]> {
  const keys: NamedKey[] = [];
  for (const [index, candidate] of candidatesIn(bytes).entries()) {
    const which = `key ${index + 1}`;
    if (!isObject(candidate)) throw new Error(`${which} is not a JSON object`);
    const otherUse = OTHER_USES.find((use) => use === candidate.use);
    if (otherUse) {
      options.onSkip?.(`${which} is left out, because its use is ${quote(otherUse)}`);
      continue;
    }
    if (candidate.kty === 'oct')
      throw new Error(`${which} is a symmetric secret, which must never be published`);
    const verdict = await checkKey(publicParameters(candidate, which));
    if (!verdict.usable) throw new Error(`${which} is not usable: ${verdict.reason}`);
    const { jwk, derivedKid } = verdict;
    const earlier = keys.find(({ kid }) => kid === jwk.kid);
    if (earlier && !sameMaterial(earlier, jwk))
      throw new Error(
        `${which} has the kid ${quote(jwk.kid)}, and so has a different key before it`,
      );
    keys.push(jwk);
    if (!options.trustKids) keys.push({ ...jwk, kid: derivedKid });
  }
  if (keys.length === 0) throw new Error('it holds no signing key');
  return uniqueKeys(keys);
}

/** In a stable order. A JWKS has room for one key under a `kid`, so two different ones are refused. */
export function uniqueKeys(keys: NamedKey[]): NamedKey[] {
  const byKid = new Map<string, NamedKey>();
  for (const key of keys) {
    if (!sameMaterial(byKid.get(key.kid) ?? key, key))
      throw new Error(`two different keys have the kid ${quote(key.kid)}: give each its own`);
    byKid.set(key.kid, key);
  }
  return [...byKid.values()].sort((a, b) => (a.kid < b.kid ? -1 : 1));
}
