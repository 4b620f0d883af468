import { LRUCache } from 'lru-cache';
import type { Limits, PublishedJwk } from '#api';
import { UNREADABLE_POLICY } from '../revocation/policies.js';
import type { Steps } from '../fairness/steps.js';
import type { UniverseKeys, KeyIndex } from '../publishing/universe-keys.js';
import { publishedKey } from '../publishing/endpoint-keys.js';
import { publicationOf } from '../publishing/publication.js';
import type { EndpointRecord } from '../records/endpoint-format.js';
import { recordOf } from '../records/stored-format.js';
import type { Views } from '../registry/views.js';
import { Document, type Envelope } from './document.js';

export interface DocumentOptions {
  retiredKeyGrace: number;
  publicUrl?: string;
  publicMaxAge: number;
  publicStaleIfError: number;
  limits: Limits;
  /** The time by which keys retire. It may step back when a slower replica shows up. */
  now?: () => number;
}

/** What a universe publishes. */
export interface Published {
  validFrom: number;
  validUntil: number;
  /** Why the keys are in doubt, which makes both documents an error. */
  failure?: string;
  /** For each key of the JWKS, when it was first stored. */
  since: number[];
  jwks: Document | undefined;
  /** Undefined when no endpoint has `spec.oidc`. */
  algorithms: string[] | undefined;
  /** For the last base asked for only, so that made-up hosts cannot fill memory. */
  configuration: { base: string; document: Document } | undefined;
  /** The discovery documents of the universe's named issuers, by URL. */
  named?: Map<string, Document>;
}

const NOTHING: Published = {
  validFrom: -Infinity,
  validUntil: Infinity,
  since: [],
  jwks: undefined,
  algorithms: undefined,
  configuration: undefined,
};

const UNREADABLE_RECORD =
  "some of this universe's keys may be in a record that this replica cannot read";

export const issuerOf = (base: string, universe: string): string => `${base}/${universe}/`;

/** The address of a document of an issuer, which may or may not end with a slash. */
export const under = (issuer: string, path: string): string =>
  `${issuer.replace(/\/+$/, '')}/${path}`;

/** Beside the JWKS: the discovery document, and what holds the two. */
const OVERHEAD_BYTES = 1000;

/** A large universe's documents on their way. Whoever asks before it starts can share it. */
interface Build {
  started: boolean;
  /** The universe has changed since it started. */
  stale: boolean;
  result?: Published | Promise<Published>;
}

/** Builds a universe's two public documents on first use, and again after it changes. */
export class Documents {
  private readonly published: LRUCache<string, Published>;
  private readonly builds = new Map<string, Build>();
  private readonly envelope: Envelope;
  private readonly configurationEnvelope: Envelope;

  constructor(
    private readonly views: Views,
    private readonly keyIndex: KeyIndex,
    private readonly options: DocumentOptions,
  ) {
    const maxAge = Math.floor(options.publicMaxAge / 1000);
    const staleIfError = Math.floor(options.publicStaleIfError / 1000);
    this.envelope = {
      type: 'application/json',
      cacheControl: `public, max-age=${maxAge}, stale-if-error=${staleIfError}`,
      more: ['Access-Control-Allow-Origin', '*'],
    };
    // Without --public-url the issuer comes from the Host header, and a cache must not serve one
    // client's to another.
    const vary = options.publicUrl ? [] : ['Vary', 'Host'];
    this.configurationEnvelope = { ...this.envelope, more: [...this.envelope.more, ...vary] };
    this.published = new LRUCache({
      maxSize: options.limits.documentCacheBytes,
      sizeCalculation: ({ jwks }) => OVERHEAD_BYTES + (jwks?.body.length ?? 0),
    });
    for (const view of [views.endpoints, views.policies])
      view.listen({
        onChange: ({ partition }) => this.forget(partition),
        onReset: () => {
          this.published.clear();
          for (const universe of this.builds.keys()) this.forget(universe);
        },
      });
  }

  /** Undefined for a universe with no records. A promise only for a large one that has changed. */
  of(universe: string): Published | Promise<Published> | undefined {
    const known = this.published.get(universe);
    if (known && this.isCurrent(known)) return known;
    const { endpoints, policies } = this.views;
    if (!endpoints.partition(universe) && !policies.partition(universe)) return undefined;
    // A copy, since a slice of the request's URL would keep all of it in memory.
    return this.builds.get(universe)?.result ?? this.start(structuredClone(universe));
  }

  configuration(published: Published, universe: string, base: string): Document | undefined {
    if (!published.algorithms) return undefined;
    if (published.configuration?.base !== base) {
      const document = this.describe(issuerOf(base, universe), published.algorithms);
      published.configuration = { base, document };
    }
    return published.configuration.document;
  }

  namedConfiguration(published: Published, issuer: string): Document | undefined {
    if (!published.algorithms) return undefined;
    const named = (published.named ??= new Map<string, Document>());
    if (!named.has(issuer)) named.set(issuer, this.describe(issuer, published.algorithms));
    return named.get(issuer);
  }

  private describe(issuer: string, algorithms: string[]): Document {
    const text = JSON.stringify({
      issuer,
      jwks_uri: under(issuer, 'openid/v1/jwks'),
      authorization_endpoint: 'urn:kubernetes:programmatic_authorization',
      response_types_supported: ['id_token'],
      subject_types_supported: ['public'],
      id_token_signing_alg_values_supported: algorithms,
      claims_supported: ['sub', 'iss', 'aud', 'exp', 'iat'],
    });
    return new Document(text, this.configurationEnvelope);
  }

  private forget(universe: string): void {
    this.published.delete(universe);
    const build = this.builds.get(universe);
    if (!build?.started) return;
    build.stale = true;
    this.builds.delete(universe);
  }

  private start(universe: string): Published | Promise<Published> {
    const build: Build = { started: false, stale: false };
    this.builds.set(universe, build);
    return (build.result = this.keyIndex.examine(universe, (universeKeys) =>
      this.run(universe, build, universeKeys),
    ));
  }

  private *run(
    universe: string,
    build: Build,
    universeKeys: () => Steps<UniverseKeys>,
  ): Steps<Published> {
    const { policies } = this.keyIndex;
    build.started = true;
    try {
      for (;;) {
        const policy = policies.itemOf(universe);
        const published = yield* this.build(yield* universeKeys());
        // A key that has just been revoked must not go out once more.
        if (policy !== policies.itemOf(universe)) continue;
        if (!build.stale) this.published.set(universe, published);
        return published;
      }
    } finally {
      if (!build.stale) this.builds.delete(universe);
    }
  }

  private *build(universeKeys: UniverseKeys): Steps<Published> {
    const { items, endpoints, rules } = universeKeys;
    // A set that lacked some keys would make verifiers drop the ones that they have.
    if (!rules) return { ...NOTHING, failure: UNREADABLE_POLICY };
    if (endpoints.length < items.size) return { ...NOTHING, failure: UNREADABLE_RECORD };
    // An owner who lists the allowed keys wants verifiers to drop all others, which a 404 would not do.
    const isListed = rules.allowed !== undefined;
    if (items.size === 0 && !isListed) return { ...NOTHING };

    const { now = Date.now, retiredKeyGrace } = this.options;
    const { choices, validFrom, validUntil } = yield* publicationOf(
      universeKeys,
      now(),
      retiredKeyGrace,
    );
    const records = new Map<string, EndpointRecord>();
    const keys: PublishedJwk[] = [];
    const algorithms = new Set(['RS256']);
    for (const { endpoint, candidate } of choices) {
      const record = records.get(endpoint.key) ?? recordOf<EndpointRecord>(items.get(endpoint.key));
      if (!record) return { ...NOTHING, failure: UNREADABLE_RECORD };
      records.set(endpoint.key, record);
      const key = publishedKey(record, candidate);
      keys.push(key);
      if (candidate.usable && key.alg) algorithms.add(key.alg);
      yield;
    }
    return {
      validFrom,
      validUntil,
      since: choices.map(({ since }) => since),
      jwks: this.render({ keys }),
      algorithms:
        isListed || endpoints.some(({ hasOidc }) => hasOidc) ? [...algorithms] : undefined,
      configuration: undefined,
    };
  }

  private isCurrent({ validFrom, validUntil }: Published): boolean {
    if (validFrom === -Infinity && validUntil === Infinity) return true;
    const now = (this.options.now ?? Date.now)();
    return validFrom <= now && now < validUntil;
  }

  private render(content: object): Document {
    return new Document(JSON.stringify(content), this.envelope);
  }
}
