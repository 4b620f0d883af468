// Access: who a client is in a universe, from what its certificate chain proves and what the
// universe's policy says. A client is a member only if verified signatures lead from its key to an
// authority, and an owner only if the policy lists the very key with which it finished the handshake.
import { membershipOf, Refusal, type ChainProof, type Membership } from '#pki';
import type { Sponsor } from '../records/endpoint-format.js';
import type { Rules } from '../revocation/rules.js';

export interface Member {
  /** The facts about the client that are stored with its writes, for later policies to judge. */
  sponsor: Sponsor;
  /** When the first certificate on its path expires. */
  expiresAt: number;
}

export interface Caller {
  universe: string;
  /** The Common Name. An owner need not have one. */
  name: string;
  /** Of the key that finished the handshake. */
  keyHash: string;
  member: Member | Refusal;
  isOwner: boolean;
  rules: Rules;
}

/** The CAs on a path, and those that the chain proves above it, which may be authorities later. */
function casOf({ path }: Membership, proof: ChainProof): string[] {
  let longest = path;
  for (const other of proof.verdicts.values()) {
    if (other instanceof Refusal || other.path.length <= longest.length) continue;
    if (path.every((key, depth) => other.path[depth] === key)) longest = other.path;
  }
  // A CA that presents itself is both the leaf and the first CA.
  return proof.verdicts.has(longest[0] ?? '') ? longest : longest.slice(1);
}

function memberBy(
  verdict: Membership | Refusal,
  proof: ChainProof,
  rules: Rules,
  now: number,
): Member | Refusal {
  if (verdict instanceof Refusal) return verdict;
  const { name, groups, path, expiresAt } = verdict;
  if (now > expiresAt)
    return new Refusal('expired', 'a certificate in your chain has expired: issue a new one');
  const sponsor: Sponsor = { name, leaf: path[0] };
  if (groups.length > 0) sponsor.groups = groups;
  const cas = casOf(verdict, proof);
  if (cas.length > 1 || cas[0] !== rules.universe) sponsor.cas = cas;
  const exclusion = rules.whyNoMember(sponsor);
  return exclusion
    ? new Refusal(
        exclusion.code,
        `${exclusion.message}: ask the universe's owner for a new certificate`,
      )
    : { sponsor, expiresAt };
}

function memberIn(proof: ChainProof, rules: Rules, now: number): Member | Refusal {
  // With only the founding CA, a chain from another CA most likely has a wrong ID in its URL.
  if (rules.authorities.size === 1 && rules.authorities.has(rules.universe))
    return memberBy(membershipOf(proof, rules.universe), proof, rules, now);
  const listed = [...proof.verdicts]
    .filter(([key]) => rules.authorities.has(key))
    .map(([, verdict]) => verdict);
  // With no authority in the chain, any CA that it proves serves to say so.
  const [first] = proof.verdicts.values();
  const verdicts =
    listed.length > 0 ? listed : [proof.fault ?? first ?? membershipOf(proof, rules.universe)];
  return verdicts
    .map((verdict) => memberBy(verdict, proof, rules, now))
    .reduce((best, next) => (best instanceof Refusal && !(next instanceof Refusal) ? next : best));
}

export function identify(proof: ChainProof, rules: Rules, now: number): Caller {
  const { name = '', keyHash = '' } = proof.holder ?? {};
  // A member who put the hash of its own certificate in the URL must hear of that slip, and not become
  // the founder of an empty universe.
  const isSlip =
    keyHash === rules.universe && proof.verdicts.size > 0 && !proof.verdicts.has(keyHash);
  const isOwner = proof.holder !== undefined && rules.owners.has(keyHash) && !isSlip;
  const member = memberIn(proof, rules, now);
  return {
    universe: rules.universe,
    name,
    keyHash,
    member,
    isOwner,
    rules,
  };
}

export function sponsorOf({ member }: Caller): Sponsor {
  if (member instanceof Refusal) throw new Error('only a member can write an endpoint');
  return member.sponsor;
}

/** An owner has a share of its own, so that members cannot keep it from changing the policy. */
export function tenantOf({ universe, isOwner }: Caller): string {
  return isOwner ? `owners/${universe}` : universe;
}
