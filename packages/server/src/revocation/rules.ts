// What a universe's policy says of a client or a key. No I/O, and no clock.
import { quote, type PolicySpec } from '#api';
import type { Sponsor } from '../records/endpoint-format.js';

const NONE: ReadonlySet<string> = new Set();

/** Names, each exact or with one final `*`. */
class Names {
  private readonly patterns: ReadonlySet<string>;
  private readonly prefixLengths: number[];

  constructor(patterns: string[]) {
    this.patterns = new Set(patterns);
    const prefixes = patterns.filter((pattern) => pattern.endsWith('*'));
    this.prefixLengths = [...new Set(prefixes.map(({ length }) => length - 1))];
  }

  has(name: string): boolean {
    return (
      this.patterns.has(name) ||
      this.prefixLengths.some((length) => this.patterns.has(`${name.slice(0, length)}*`))
    );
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

export class Rules {
  /** False for a universe with no policy, whose rules are the defaults. */
  readonly exists: boolean;
  readonly owners: ReadonlySet<string>;
  readonly authorities: ReadonlySet<string>;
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
    } = spec ?? {};
    this.exists = spec !== undefined;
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

  /** @param material The key's derived kid; empty for an unusable key, which has none. */
  whyKeptOut(derivedKid: string, sponsors: Sponsor[]): string | undefined {
    if (this.withdrawn.has(derivedKid)) return "it is in the policy's withdrawnKeys";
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
