// What `discoveryctl replace` says. No I/O.
import { shellWord, type Jwk, type PolicySpec } from '#api';
import { sameMaterial } from '../keys/parse.js';
import { emptyNotice, section, VERIFIERS_KEEP_KEYS } from '../policy/effects.js';
import { missingIn, type Job } from './carry-out.js';

/** The `kid`s of a JWKS after a replacement, sorted by what its owner has to do about them. */
export interface KeyReport {
  /** The sources' keys: published, kept out by the policy, or missing for no known reason. */
  kids: string[];
  keptOut: string[];
  missing: string[];
  keysOut: string[];
  /** Published, though no source has them. */
  others: string[];
  jwksEmpty: boolean;
}

export interface Report extends KeyReport {
  universe: string;
  dryRun: boolean;
  spec: PolicySpec;
  name: string;
  namespace: string;
  groups: string[];
  membersOut: string[];
  complete: boolean;
}

const kidsOf = (keys: Jwk[]): string[] => keys.map(({ kid = '' }) => kid);
const lacks = (keys: Jwk[], key: Jwk): boolean => !keys.some((each) => sameMaterial(each, key));

export function keyReport({ keys, expected }: Job, before: Jwk[], after: Jwk[]): KeyReport {
  const missing = missingIn(after, expected);
  const isGone = (key: Jwk): boolean =>
    lacks(
      after.filter(({ kid }) => kid === key.kid),
      key,
    );
  return {
    kids: kidsOf(expected.filter((key) => !missing.includes(key))),
    keptOut: kidsOf(keys.filter((key) => !expected.includes(key))),
    missing: kidsOf(missing),
    keysOut: kidsOf(before.filter(isGone)),
    others: kidsOf(after.filter((key) => lacks(keys, key))),
    jwksEmpty: after.length === 0,
  };
}

export interface Context {
  sources: string[];
  difference: string[];
  /** The `kid`s that go while their keys stay under another. */
  aliases: string[];
  out: string;
  newCaDir: string | undefined;
}

export function describe(report: Report, context: Context): string[] {
  const { dryRun, name, namespace, groups, membersOut, complete } = report;
  const { sources, difference, aliases, out, newCaDir } = context;
  const [is, are] = dryRun ? ['would be', 'would be'] : ['is', 'are'];
  const inGroups = groups.length > 0 ? `, in the groups ${groups.join(', ')},` : '';
  const remarked = (kid: string): string =>
    aliases.includes(kid) ? `${kid} (the same key stays under another kid)` : kid;
  const next = [
    '',
    `Give ${shellWord(out)} to the publisher pod, if you run one.`,
    ...(newCaDir ? [`From now on, give ${shellWord(newCaDir)} as --ca-dir.`] : []),
    ...VERIFIERS_KEEP_KEYS,
  ];
  return [
    ...(report.jwksEmpty ? [emptyNotice(!dryRun), ''] : []),
    ...sources.map((source) => `Source: ${source}`),
    `A new certificate for ${namespace}/${name}${inGroups} ${is} written to ${shellWord(out)}.`,
    ...difference,
    '',
    ...section(`These keys ${are} published under it:`, report.kids),
    ...section(`These keys ${are} kept out by withdrawnKeys or allowedKeys:`, report.keptOut),
    ...section('These keys should be in the JWKS, but are NOT:', report.missing),
    ...section(`These other members ${are} shut out:`, membersOut),
    ...section(
      `These keys ${are} out of the JWKS:`,
      report.keysOut.map(remarked),
      complete ? `No published key ${is} taken out.` : undefined,
    ),
    ...section(
      `These keys ${dryRun ? 'would stay' : 'stay'} in the JWKS, but no source has them. If one is not yours, use "discoveryctl revoke --signing-key":`,
      report.others,
    ),
    ...(complete ? [] : ['More is affected than the server could list.']),
    ...(dryRun ? ['Nothing was changed. Add --yes to go ahead.'] : next),
  ];
}
