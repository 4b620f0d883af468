// This folder decides whether an issuer is healthy. `discoveryctl status` runs one check, and
// `publish --every` one in each round. evidence.ts fetches, problems.ts judges, and the Checker
// remembers between checks which keys the sources have had.
//
// The invariant: a key in the public JWKS is compared with the sources by material that is worked
// out here, so a service that hides the key from its own list cannot hide it from the check.
import { X509Certificate } from 'node:crypto';
import { isObject, messageOf, quote } from '#api';
import { commonNameOf } from '#pki/key-file';
import type { Connection } from '../http.js';
import { namedIssuers } from '../named-issuer.js';
import type { Cluster, KeySource, Reading } from '../publish/sources.js';
import { Session, unlessMissing } from '../session.js';
import { universeIn } from '../universe-url.js';
import {
  identify,
  kidsBeingWithdrawn,
  listKeys,
  PublicReader,
  type KeyList,
  type SeenKey,
} from './evidence.js';
import { earlierKeys, publishersOf } from './own-keys.js';
import {
  expiring,
  foreignKeys,
  isExpected,
  missingKeys,
  wrongIssuer,
  type Expectations,
  type KeyEvidence,
  type Lifetime,
  type Problem,
  type Sighting,
} from './problems.js';

export interface CheckSettings extends Expectations {
  /** The URL that the cluster is meant to sign as, if the service cannot know it. */
  issuer?: string;
  /** In PEM. */
  issuerCa?: string;
  /** Reads the JWKS at the service's address for members, in place of the issuer's. */
  checkAtServer?: true;
}

/** Who asks. An owner's certificate only carries its key, so its dates do not count. */
export interface Login {
  connection: Connection;
  as: 'member' | 'ca' | 'owner';
}

export interface Verdict extends KeyEvidence {
  issuer: string;
  cluster: Cluster | undefined;
  problems: Problem[];
  /** Why the service's list could not be read. `list` is then the last one that could. */
  listFailure: string | undefined;
}

/** A proxy could serve other keys in every round, and one of them is enough for the alarm. */
const MAX_SIGHTINGS = 200;

function chainOf({ certificate = '' }: Connection): X509Certificate[] {
  const blocks = certificate.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  return (blocks ?? []).flatMap((pem) => {
    try {
      return [new X509Certificate(pem)];
    } catch {
      // The login fails on a damaged certificate and says why. The other checks must go on.
      return [];
    }
  });
}

function lifetimesOf({ connection, as }: Login): Lifetime[] {
  return (as === 'owner' ? [] : chainOf(connection)).map((certificate, depth) => ({
    start: Date.parse(certificate.validFrom),
    end: Date.parse(certificate.validTo),
    ...(as === 'member' && depth === 0
      ? { what: "the member's certificate", cure: 'renew it with "discoveryctl issue"' }
      : {
          what: `the certificate of the CA ${quote(commonNameOf(certificate))}`,
          cure: 'make a new one for the same key, and issue the members again',
        }),
  }));
}

export class Checker {
  /** The given sources, which also tell the checker what they read. */
  readonly sources: KeySource[];

  /** The last good reading of each source. */
  private readonly readings: (Reading | undefined)[];
  /** The keys that a source had while this checker ran, and those of expected publishers. */
  private readonly had = new Set<string>();
  /** The keys that the sources had before that. Final once the service's list has been read. */
  private earlier: { names: Set<string>; final: boolean } | undefined;
  private readonly sightings = new Map<string, Sighting>();
  private list: KeyList | undefined;
  private issuers: { usual: string | undefined; named: string[] } | undefined;

  constructor(
    sources: KeySource[],
    private readonly settings: CheckSettings,
    private readonly signal?: AbortSignal,
  ) {
    this.readings = sources.map(() => undefined);
    this.sources = sources.map((read, index) => async (stop) => {
      return (this.readings[index] = await read(stop));
    });
  }

  /** Judges by the sources' last readings. What cannot be fetched is part of the verdict, not an error. */
  async check(login: Login): Promise<Verdict> {
    const { connection } = login;
    const session = new Session(connection, { retries: 1, signal: this.signal });
    try {
      const cluster = this.readings.find((reading) => reading?.cluster)?.cluster;
      await this.learnIssuers(session).catch(() => undefined);
      const { issuer, isWrong } = this.issuerFor(connection, cluster?.issuer);
      // The JWKS comes first, so that the list has the sender of every key in it.
      const served = await this.readPublic(connection, issuer).catch(messageOf);
      let listFailure: string | undefined;
      try {
        this.list = (await listKeys(session)) ?? this.list;
      } catch (error) {
        listFailure = messageOf(error);
      }
      const evidence = await this.gather(login, session, served);
      const problems = [
        ...foreignKeys(evidence, this.settings),
        ...missingKeys(evidence, issuer),
        ...(isWrong ? [wrongIssuer(cluster?.issuer ?? '', issuer)] : []),
        ...expiring(lifetimesOf(login), Date.now()),
      ];
      return { ...evidence, issuer, cluster, problems, listFailure };
    } finally {
      session.close();
    }
  }

  private async learnIssuers(session: Session): Promise<void> {
    if (this.settings.issuer) return;
    const path = '/.well-known/openid-configuration';
    const document = await unlessMissing(session.send<unknown>({ path }));
    const stated = isObject(document) ? document.issuer : undefined;
    const usual = typeof stated === 'string' ? stated : this.issuers?.usual;
    // The usual issuer is public, so a member that is refused still learns that one.
    const named = await namedIssuers(session.connection, this.signal).catch(() => undefined);
    this.issuers = { usual, named: named ?? this.issuers?.named ?? [] };
  }

  /** The issuer to read, and whether the cluster is known to sign as another. */
  private issuerFor(
    { url }: Connection,
    signsAs: string | undefined,
  ): { issuer: string; isWrong: boolean } {
    const given = this.settings.issuer;
    if (given) return { issuer: given, isWrong: signsAs !== undefined && signsAs !== given };
    const { usual, named = [] } = this.issuers ?? {};
    if (signsAs !== undefined) {
      // Until something is published, the service does not say which host its issuers have.
      const isUsual = usual ? signsAs === usual : universeIn(signsAs) === universeIn(url);
      if (isUsual || named.includes(signsAs)) return { issuer: signsAs, isWrong: false };
    }
    const isWrong = signsAs !== undefined && this.issuers !== undefined;
    return { issuer: usual ?? `${url}/`, isWrong };
  }

  private readPublic(connection: Connection, issuer: string): Promise<SeenKey[]> {
    const { issuerCa, checkAtServer } = this.settings;
    const reader = new PublicReader(connection, issuerCa, this.signal);
    return checkAtServer
      ? reader.keysAt(`${connection.url}/openid/v1/jwks`)
      : reader.keysOf(issuer);
  }

  private async gather(
    login: Login,
    session: Session,
    served: SeenKey[] | string,
  ): Promise<KeyEvidence> {
    const { list, sightings, had } = this;
    const servedKeys = typeof served === 'string' ? [] : served;
    const listed = list?.keys ?? [];
    let sources: SeenKey[] | undefined;
    let own: Set<string> | undefined;
    if (this.readings.length === 0) {
      const published = listed.filter(({ state }) => state === 'Published');
      own = list && new Set(published.map(({ name }) => name));
    } else {
      sources = await identify(this.readings.flatMap((reading) => reading?.keys ?? []));
      for (const { name } of sources) had.add(name);
      for (const key of listed) if (isExpected(key, this.settings)) had.add(key.name);
      if (!this.readings.includes(undefined)) {
        await this.learnEarlierKeys(login, session, sources, servedKeys).catch(() => undefined);
        own = new Set([...had, ...(this.earlier?.names ?? [])]);
      }
    }
    for (const { name, kid } of servedKeys) {
      const hasRoom = sightings.has(name) || sightings.size < MAX_SIGHTINGS;
      if (own?.has(name)) sightings.delete(name);
      else if (hasRoom) sightings.set(name, { kid, at: Date.now() });
    }
    return { sources, own, served, sightings, list };
  }

  /** Only once: a key that arrives while the checker runs must be seen in a source. */
  private async learnEarlierKeys(
    { connection, as }: Login,
    session: Session,
    sources: SeenKey[],
    served: SeenKey[],
  ): Promise<void> {
    const listed = this.list?.keys;
    if (this.earlier && (this.earlier.final || !listed)) return;
    const [own] = as === 'member' ? chainOf(connection) : [];
    const publishers = publishersOf(sources, listed ?? [], own && commonNameOf(own));
    const withdrawing = served.every(({ name }) => this.had.has(name))
      ? new Set<string>()
      : await kidsBeingWithdrawn(session, publishers);
    const names = earlierKeys({ sources, served, listed, publishers, withdrawing });
    this.earlier = { names, final: listed !== undefined };
  }
}
