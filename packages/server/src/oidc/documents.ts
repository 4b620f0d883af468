import { createHash } from 'node:crypto';
import { MAX_PUBLISHED_KEYS, type PublishedJwk } from '#api';
import type { Partition, View } from '#store';
import { recordOf, type EndpointRecord, type Note, type RecordItem } from '../registry/record.js';
import { capKeys, claimantOf, publishedKey, selectKeys, type Claimant } from './key-set.js';

/** A document that is ready to send. */
export interface Document {
  /** The UTF-8 bytes as a latin1 string, which Node sends in one write with the headers. */
  body: string;
  etag: string;
  /** Names and values in turn. */
  headers: string[];
}

export interface DocumentOptions {
  retiredKeyGrace: number;
  publicMaxAge: number;
}

interface Published {
  validUntil: number;
  /** Undefined when the keys may be in a record that cannot be read. */
  jwks: Document | undefined;
  /** Undefined when no endpoint has `spec.oidc`. */
  algorithms: string[] | undefined;
  /** For the last base asked for only, so that made-up hosts cannot fill memory. */
  configuration: { base: string; document: Document } | undefined;
}

/** A smaller universe is parsed again in a millisecond or two, so its claims are not worth their memory. */
const REMEMBER_CLAIMS_FROM_BYTES = 256 * 1024;

/** Builds a universe's two public documents on first use, and again after it changes. */
export class Documents {
  private readonly published = new Map<string, Published>();
  private readonly claimants = new WeakMap<RecordItem, Claimant>();
  private readonly cacheControl: string;

  constructor(
    private readonly view: View<Note>,
    private readonly options: DocumentOptions,
  ) {
    this.cacheControl = `public, max-age=${Math.floor(options.publicMaxAge / 1000)}`;
    view.listen({
      onChange: ({ partition }) => this.published.delete(partition),
      onReset: () => this.published.clear(),
    });
  }

  jwks(universe: string): Document | undefined {
    return this.current(universe)?.jwks;
  }

  configuration(universe: string, base: string): Document | undefined {
    const published = this.current(universe);
    if (!published?.algorithms) return undefined;
    if (published.configuration?.base !== base) {
      const issuer = `${base}/${universe}/`;
      const document = this.render({
        issuer,
        jwks_uri: `${issuer}openid/v1/jwks`,
        authorization_endpoint: 'urn:kubernetes:programmatic_authorization',
        response_types_supported: ['id_token'],
        subject_types_supported: ['public'],
        id_token_signing_alg_values_supported: published.algorithms,
        claims_supported: ['sub', 'iss', 'aud', 'exp', 'iat'],
      });
      published.configuration = { base, document };
    }
    return published.configuration.document;
  }

  /** How many entries the universe wants published, now or after a write. */
  countKeys(universe: string, write?: { key: string; record: EndpointRecord }): number {
    const claimants = this.claimantsOf(this.view.partition(universe), write?.key);
    if (write) claimants.push(claimantOf(write.key, Infinity, write.record));
    return selectKeys(claimants, Date.now(), this.options.retiredKeyGrace).choices.length;
  }

  private current(universe: string): Published | undefined {
    const known = this.published.get(universe);
    if (known && (known.validUntil === Infinity || Date.now() < known.validUntil)) return known;
    const partition = this.view.partition(universe);
    const built = partition && this.build(partition);
    // A copy, since a slice of the request's URL would keep all of it in memory.
    if (built) this.published.set(structuredClone(universe), built);
    return built;
  }

  private build(partition: Partition<Note>): Published {
    const claimants = this.claimantsOf(partition);
    const { choices, validUntil } = selectKeys(claimants, Date.now(), this.options.retiredKeyGrace);
    // An empty set would make verifiers drop the keys that they have.
    if (choices.length === 0 && claimants.length < partition.items.size) {
      return { validUntil, jwks: undefined, algorithms: undefined, configuration: undefined };
    }

    const records = new Map<string, EndpointRecord | undefined>();
    const keys: PublishedJwk[] = [];
    const algorithms = new Set(['RS256']);
    for (const { claimant, claim } of capKeys(choices, MAX_PUBLISHED_KEYS)) {
      const record = records.get(claimant.key) ?? recordOf(partition.items.get(claimant.key));
      records.set(claimant.key, record);
      if (!record) continue;
      const key = publishedKey(record, claim);
      keys.push(key);
      if (claim.usable && key.alg) algorithms.add(key.alg);
    }
    return {
      validUntil,
      jwks: this.render({ keys }),
      algorithms: claimants.some(({ hasOidc }) => hasOidc) ? [...algorithms] : undefined,
      configuration: undefined,
    };
  }

  private claimantsOf(partition: Partition<Note> | undefined, except?: string): Claimant[] {
    const claimants: Claimant[] = [];
    if (!partition) return claimants;
    for (const item of partition.items.values()) {
      if (item.key === except) continue;
      let claimant = this.claimants.get(item);
      if (!claimant) {
        const record = recordOf(item);
        if (!record) continue;
        claimant = claimantOf(item.key, item.revision, record);
        if (partition.bytes >= REMEMBER_CLAIMS_FROM_BYTES) this.claimants.set(item, claimant);
      }
      claimants.push(claimant);
    }
    return claimants;
  }

  private render(content: object): Document {
    const bytes = Buffer.from(JSON.stringify(content));
    const etag = `"${createHash('sha256').update(bytes).digest().toString('base64url', 0, 18)}"`;
    // prettier-ignore
    const headers = [
      'Content-Type', 'application/json',
      'Content-Length', String(bytes.length),
      'Cache-Control', this.cacheControl,
      'ETag', etag,
      'Access-Control-Allow-Origin', '*',
    ];
    return { body: bytes.toString('latin1'), etag, headers };
  }
}
