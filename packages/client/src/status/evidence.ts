// What the checks go by, and the functions that fetch it: the public issuer, read with no
// credentials as a cloud reads it, and the service's own list of keys.
import { rootCertificates } from 'node:tls';
import {
  API_VERSION,
  checkKey,
  isObject,
  PLURAL,
  PUBLISHED_PARAMETERS,
  quote,
  SIGNING_KEY_PLURAL,
  tryParseJson,
  unusableKeyName,
  type DroppedKeys,
  type EndpointList,
  type JsonObject,
  type Jwk,
  type SigningKeyList,
  type SigningKeySpec,
} from '#api';
import { fetchAnswer, type Connection } from '../http.js';
import { presentIn } from '../publish/plan.js';
import { unlessMissing, type Session } from '../session.js';
import { sameOrigin } from '../universe-url.js';

/** A JWK in a source or in a JWKS. */
export interface SeenKey {
  /** The name of its SigningKey, worked out here from its material. */
  name: string;
  kid: string;
}

export interface ListedKey extends SigningKeySpec {
  name: string;
}

export interface KeyList {
  keys: ListedKey[];
  dropped?: DroppedKeys;
}

const FETCH_TIMEOUT = 10_000;

export async function identify(entries: unknown[]): Promise<SeenKey[]> {
  const seen: SeenKey[] = [];
  for (const entry of entries) {
    const key: Jwk = {};
    for (const parameter of PUBLISHED_PARAMETERS) {
      const value = isObject(entry) ? entry[parameter] : undefined;
      if (typeof value === 'string') key[parameter] = value;
    }
    const verdict = await checkKey(key);
    const name = verdict.usable ? verdict.derivedKid : unusableKeyName(key);
    seen.push({ name, kid: key.kid ?? '' });
  }
  return seen;
}

/** Reads public documents. It never sends the member's certificate. */
export class PublicReader {
  constructor(
    private readonly service: Connection,
    private readonly issuerCa: string | undefined,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Follows the discovery document to the JWKS, and fails where a verifier would. */
  async keysOf(issuer: string): Promise<SeenKey[]> {
    const address = `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
    const { issuer: stated, jwks_uri: jwks } = await this.json(address);
    if (stated !== issuer)
      throw new Error(`its discovery document names the issuer ${quote(String(stated))}`);
    if (typeof jwks !== 'string' || !jwks.startsWith('https://') || !URL.canParse(jwks))
      throw new Error('its discovery document has no https URL in jwks_uri');
    return this.keysAt(jwks);
  }

  async keysAt(url: string): Promise<SeenKey[]> {
    const { keys } = await this.json(url);
    if (!Array.isArray(keys)) throw new Error(`${quote(url)} has no list of keys`);
    return identify(keys);
  }

  private async json(url: string): Promise<JsonObject> {
    const timeout = AbortSignal.timeout(FETCH_TIMEOUT);
    const signal = this.signal ? AbortSignal.any([this.signal, timeout]) : timeout;
    const { status, body } = await fetchAnswer(this.connectionTo(url), { signal });
    if (status !== 200) throw new Error(`${quote(url)} answered HTTP ${status}`);
    const document = tryParseJson(body.toString());
    if (!isObject(document)) throw new Error(`${quote(url)} is not a JSON object`);
    return document;
  }

  private connectionTo(url: string): Connection {
    const { serverCa, serverName, insecure, proxy } = this.service;
    if (!this.issuerCa && sameOrigin(url, this.service.url))
      return { url, serverCa, serverName, insecure, proxy };
    // The two documents may be on different hosts, of which only one has a private CA.
    const extra = [this.issuerCa, serverCa].filter((pem) => pem !== undefined);
    const roots = extra.length > 0 ? [...extra, ...rootCertificates].join('\n') : undefined;
    return { url, serverCa: roots, proxy };
  }
}

/** Undefined from a release before 0.3.0, which has no such list. */
export async function listKeys(session: Session): Promise<KeyList | undefined> {
  const list: KeyList = { keys: [] };
  for (let query = ''; ;) {
    const path = `/apis/${API_VERSION}/${SIGNING_KEY_PLURAL}${query}`;
    const page = await unlessMissing(session.send<SigningKeyList>({ path }));
    if (!page) return undefined;
    list.keys.push(...page.items.map(({ metadata, spec }) => ({ name: metadata.name, ...spec })));
    list.dropped = page.dropped;
    if (!page.metadata.continue) return list;
    query = `?continue=${encodeURIComponent(page.metadata.continue)}`;
  }
}

/** The kids that `publish --every`, as one of these members, has marked as absent from its sources. */
export async function kidsBeingWithdrawn(
  session: Session,
  members: ReadonlySet<string>,
): Promise<Set<string>> {
  const { items } = await session.send<EndpointList>({ path: `/apis/${API_VERSION}/${PLURAL}` });
  const kids = new Set<string>();
  for (const item of items.filter(({ metadata }) => members.has(metadata.name)))
    for (const [kid, since] of Object.entries((await presentIn(item)).absentSince))
      if (typeof since === 'string') kids.add(kid);
  return kids;
}
