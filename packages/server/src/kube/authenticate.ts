import { printable } from '#api';
import { Refusal, type ChainProof } from '#pki';
import { identify, type Caller } from '../access/caller.js';
import { UNREADABLE_POLICY, type Policies } from '../revocation/policies.js';
import { ApiError, blocked, unavailable } from '../errors.js';
import type { Availability } from '../replica/availability.js';

export interface AuthenticationParts {
  availability: Availability;
  policies: Policies;
  allowedUniverses: ReadonlySet<string> | undefined;
}

function unauthorized({ code, message }: Refusal): ApiError {
  return new ApiError(401, printable(message), { refusal: `auth_${code}` });
}

/**
 * Who the holder of a chain is in a universe now. It is asked for each request, for each attempt at a
 * write, and for each open watch when the policy changes.
 */
export function authenticate(
  parts: AuthenticationParts,
  proof: ChainProof,
  universe: string,
): Caller {
  const { availability, policies, allowedUniverses } = parts;
  // Without a certificate, no policy could let it in.
  if (!proof.holder && proof.fault) throw unauthorized(proof.fault);
  const outage = availability.whyNoApi();
  if (outage) throw unavailable(outage);
  const rules = policies.rulesOf(universe);
  if (!rules) throw unreadablePolicy();

  const caller = identify(proof, rules, Date.now());
  if (caller.member instanceof Refusal && !caller.isOwner) throw unauthorized(caller.member);
  if (allowedUniverses && !allowedUniverses.has(universe)) {
    const message = `universe ${universe} is not allowed on this server: ask its operator to add it to --allow-universe`;
    throw new ApiError(403, message, { refusal: 'universe_not_allowed' });
  }
  if (availability.isBlocked(universe)) throw blocked(universe);
  return caller;
}

export function unreadablePolicy(): ApiError {
  return new ApiError(503, `${UNREADABLE_POLICY}; nothing was written`, {
    refusal: 'unreadable_policy',
  });
}
