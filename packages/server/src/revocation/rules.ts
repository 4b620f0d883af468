// Revocation: which clients and which signing keys a universe's policy shuts out. `Rules` answers for
// one client or key, sponsorship.ts decides who vouches for each key, contributions.ts removes what a
// revoked client left behind, and policy-changes.ts keeps a manifest from undoing a revocation. All are
// pure functions. The invariant is that what was shut out stays out until an owner means to let it back.
import { quote, type PolicySpec } from '#api';
import type { Sponsor } from '../records/endpoint-format.js';

const NONE: ReadonlySet<string> = new Set();

/** Names, each exact or with one final `*`. */
export class Names {
  private readonly patterns: ReadonlySet<string>;
  private readonly prefixLengths: number[];

  constructor(patterns: string[]) {
    this.patterns = new Set(patterns);
    const prefixes = patterns.filter((pattern) => pattern.endsWith('*'));
    this.prefixLengths = [...new Set(prefixes.map(({ length }) => length - 1))];
  }

  has(name: string): boolean {
    return this.matches(name).length > 0;
  }

  /** The patterns that match a name. */
  matches(name: string): string[] {
    const prefixes = this.prefixLengths.map((length) => `${name.slice(0, length)}*`);
    return [name, ...prefixes].filter((pattern) => this.patterns.has(pattern));
  }
}

function valuesOf<Field extends string>(
  entries: Partial<Record<Field, string>>[] = [],
  field: Field,
): string[] {
  return entries.flatMap((entry) => entry[field] || []);
}

export interface Exclusion {
  code: 'revoked' | 'not_an_authority';
  message: string;
}

/** A universe with no policy has the rules of an empty one. */
export class Rules {
  readonly owners: ReadonlySet<string>;
  readonly authorities: ReadonlySet<string>;
  /** The only keys to publish, by their derived `kid`s. Undefined allows any. */
  readonly allowed: ReadonlySet<string> | undefined;
  private readonly publishers: { names: Names; groups: Set<string>; keys: Set<string> } | undefined;
  private readonly revokedKeys: ReadonlySet<string>;
  private readonly revokedNames: Names | undefined;
  private readonly withdrawn: ReadonlySet<string>;

  constructor(
    readonly universe: string,
    spec: PolicySpec | undefined,
  ) {
    const {
      owners = [universe],
      authorities = [universe],
      publishers,
      revoked,
      withdrawnKeys,
      allowedKeys,
    } = spec ?? {};
    this.owners = new Set(owners);
    this.authorities = new Set(authorities);
    this.publishers = publishers && {
      names: new Names(valuesOf(publishers, 'name')),
      groups: new Set(valuesOf(publishers, 'group')),
      keys: new Set(valuesOf(publishers, 'key')),
    };
    this.revokedKeys = revoked ? new Set(valuesOf(revoked, 'key')) : NONE;
    this.revokedNames = revoked && new Names(valuesOf(revoked, 'name'));
    this.withdrawn = withdrawnKeys ? new Set(withdrawnKeys) : NONE;
    this.allowed = allowedKeys && new Set(allowedKeys);
  }

  /** Why a client whose chain is sound is no member. Its path ends at the first authority. */
  whyNoMember({ name, leaf, cas = [this.universe] }: Sponsor): Exclusion | undefined {
    const end = cas.findIndex((key) => this.authorities.has(key));
    if (end < 0) {
      const message = `the CA with key hash ${cas.join(' or ')} is not among this universe's authorities`;
      return { code: 'not_an_authority', message };
    }
    const key = [leaf ?? '', ...cas.slice(0, end + 1)].find((each) => this.revokedKeys.has(each));
    if (key)
      return {
        code: 'revoked',
        message: `the key with ID ${key} is revoked in this universe's policy`,
      };
    if (!this.revokedNames?.has(name)) return undefined;
    return {
      code: 'revoked',
      message: `the name ${quote(name)} is revoked in this universe's policy`,
    };
  }

  isPublisher({ name, groups = [], leaf = '' }: Sponsor): boolean {
    if (!this.publishers) return true;
    const { names, groups: listed, keys } = this.publishers;
    return names.has(name) || keys.has(leaf) || groups.some((group) => listed.has(group));
  }

  /** @param derivedKid The key's derived kid; empty for an unusable key, which has none. */
  whyKeptOut(derivedKid: string, sponsors: Sponsor[]): string | undefined {
    if (this.withdrawn.has(derivedKid)) return "it is in the policy's withdrawnKeys";
    if (this.allowed?.has(derivedKid) === false) return "it is not in the policy's allowedKeys";
    // A withdrawn key with a wrong `use` or `alg` is unusable to us, but not to every verifier.
    if (derivedKid === '' && this.withdrawn.size > 0)
      return 'it is unusable, and so cannot be told from a withdrawn key';
    for (const sponsor of sponsors) {
      const why =
        this.whyNoMember(sponsor)?.message ??
        (this.isPublisher(sponsor) ? undefined : 'that member is no publisher');
      if (why) return `${quote(sponsor.name)} sent it, and ${why}`;
    }
    return undefined;
  }
}
