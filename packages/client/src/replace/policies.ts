// The two policies through which `discoveryctl replace` moves a universe. The first lets the new
// certificate publish beside the leaked credential, and takes no key out of the JWKS. The second
// shuts the leaked credential out. No I/O.
import { quote, type PolicySpec } from '#api';
import type { Identity } from '../member-file.js';
import { holds, nameMatches, withEntries, withoutEntries, type Field } from '../policy/edits.js';

export const TARGETS = ['certificate', 'ca', 'publishers'] as const;

export type Target = (typeof TARGETS)[number];

export interface Replacement {
  target: Target;
  universe: string;
  /** The new certificate, and the one that it succeeds, if that is known. */
  member: Identity;
  previous: Identity | undefined;
  /** The key hash of the CA that issued the new certificate. */
  ca: string;
  /** The key hash of what has leaked: a member's certificate, or a CA. */
  leaked: string;
  /** The key hash of the owner that runs the command once the leaked CA is no owner. */
  owner: string;
  /** The derived kids of the sources' keys. */
  kids: string[];
}

export function isPublisher(spec: PolicySpec, { name, groups, keyHash }: Identity): boolean {
  return (
    spec.publishers?.some(
      (entry) =>
        (entry.name && nameMatches(entry.name, name)) ||
        (entry.group && groups.includes(entry.group)) ||
        entry.key === keyHash,
    ) ?? true
  );
}

export function permitsKey({ withdrawnKeys, allowedKeys }: PolicySpec, kid: string): boolean {
  return !withdrawnKeys?.includes(kid) && (allowedKeys?.includes(kid) ?? true);
}

/** Why the new certificate could not take the place of the old under this policy. */
export function replacementProblem(spec: PolicySpec, replacement: Replacement): string | undefined {
  const { target, universe, member, previous, ca, leaked, owner } = replacement;
  const revoked = spec.revoked ?? [];
  if (target === 'ca' && ca === leaked)
    return 'both folders hold the same CA: --ca-dir must name the leaked one';
  if (target === 'certificate' && ca === leaked)
    return 'that is the key hash of the CA: use "discoveryctl replace ca"';
  if (holds(revoked, { key: ca }))
    return 'the CA that would issue the new certificate is revoked: name another folder';
  if (target !== 'ca' && !(spec.authorities ?? [universe]).includes(ca))
    return "the CA in --ca-dir is not among this universe's authorities: name the present CA";
  if (revoked.some(({ name }) => name && nameMatches(name, member.name)))
    return `the name ${quote(member.name)} is revoked, so a new certificate for it could not log in`;
  if (target === 'certificate' && previous && !isPublisher(spec, previous))
    return `${quote(member.name)} is no publisher with that certificate, so it has no keys to keep: use "discoveryctl revoke --certificate"`;
  if (target === 'publishers' && owner === leaked)
    return 'whoever has the key of a CA that is an owner can undo this: add an offline owner, and give --owner-key';
  return undefined;
}

export function withSuccessor(before: PolicySpec, replacement: Replacement): PolicySpec {
  const { target, universe, member, ca, leaked, owner } = replacement;
  let spec = before;
  if (target === 'ca') spec = withEntries(spec, 'authorities', [ca], universe);
  // A leaked CA that is an owner could undo all that follows, so it loses that right first.
  if (target !== 'certificate' && (spec.owners ?? [universe]).includes(leaked)) {
    spec = withEntries(spec, 'owners', [owner], universe);
    spec = withoutEntries(spec, 'owners', [leaked], universe);
  }
  if (isPublisher(spec, member)) return spec;
  // A name outlasts renewals, but must not widen a list that may know this member only by its key.
  const byName = target === 'ca' && !spec.publishers?.some(({ key }) => key);
  const entry = byName ? { name: member.name } : { key: member.keyHash };
  return withEntries(spec, 'publishers', [entry], universe);
}

export function withoutLeaked(before: PolicySpec, replacement: Replacement): PolicySpec {
  const { target, universe, member, previous, leaked, kids } = replacement;
  if (target === 'publishers') {
    const allowedKeys = before.allowedKeys ?? kids.filter((kid) => permitsKey(before, kid));
    return { ...before, publishers: [{ key: member.keyHash }], allowedKeys };
  }
  // A dropped CA is revoked too, so that it stays out if the authorities are ever reset.
  const spec = withEntries(before, 'revoked', [{ key: leaked }], universe);
  const key = target === 'ca' ? previous?.keyHash : leaked;
  const unlisted = withoutEntries(spec, 'publishers', key ? [{ key }] : [], universe);
  return target === 'ca' ? withoutEntries(unlisted, 'authorities', [leaked], universe) : unlisted;
}

/** The entries that a thief may have added while the leaked CA was an owner, and that stay. */
export function doubtfulEntries(before: PolicySpec, replacement: Replacement): string[] {
  const { target, universe, ca, leaked, owner } = replacement;
  if (target === 'certificate' || !(before.owners ?? [universe]).includes(leaked)) return [];
  const fields = ['owners', 'authorities', 'allowedKeys'] satisfies Field[];
  const known = [ca, leaked, owner, ...replacement.kids];
  return fields.flatMap((field) =>
    (before[field] ?? []).filter((each) => !known.includes(each)).map((each) => `${field} ${each}`),
  );
}
