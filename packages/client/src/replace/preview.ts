// What a replacement would do to the JWKS. The server can only say what the last policy would take out
// of today's JWKS, so the keys that the new certificate will publish are worked in here.
import { effectsIn, type DiscoveryEndpoint, type Jwk } from '#api';
import { keysHeldBy } from '../keys/held.js';
import { readPolicy, writePolicy } from '../policy/client.js';
import { missingIn, patiently, type Job } from './carry-out.js';
import { withoutLeaked, withSuccessor } from './policies.js';

export interface Preview {
  jwks: Jwk[];
  /** Without the member that gets the new certificate. */
  membersOut: string[];
  /** Whether anything that is stored was written with the leaked credential. */
  leakedIsKnown: boolean;
  complete: boolean;
}

export async function preview(
  job: Job,
  endpoints: DiscoveryEndpoint[],
  published: Jwk[],
): Promise<Preview> {
  const { replacement, owners, member, expected } = job;
  const { effects } = await patiently(async () => {
    const stored = await readPolicy(owners[0]);
    const spec = withoutLeaked(withSuccessor(stored?.spec ?? {}, replacement), replacement);
    // The owners bear on no key, and the one that asks must stay among them.
    const asked = { ...spec, owners: stored?.spec.owners };
    return effectsIn(await writePolicy(owners[0], stored, asked, true));
  });

  const { name } = replacement.member;
  const replaced = endpoints.filter(
    ({ metadata }) => metadata.name === name && metadata.namespace === member.namespace,
  );
  const going = [...effects.keysOut, ...(await keysHeldBy(replaced, endpoints, published)).alone];
  const staying = published.filter(({ kid = '' }) => !going.includes(kid));
  return {
    jwks: [...staying, ...missingIn(staying, expected)],
    membersOut: effects.membersOut.filter((each) => each !== name),
    leakedIsKnown: !effects.unmatched.some((entry) => entry.includes(replacement.leaked)),
    complete: effects.complete,
  };
}
