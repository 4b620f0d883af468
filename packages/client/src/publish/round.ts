// One publication: read the sources, vet them, plan against the stored object, and write.
import { X509Certificate } from 'node:crypto';
import { formatTime, keptOutBy, messageOf, type DiscoveryEndpoint, type EndpointSpec } from '#api';
import { DiscoveryClient } from '../client.js';
import type { Connection } from '../http.js';
import { sameMaterial, type NamedKey } from '../keys/parse.js';
import { appliedByCommand, COMMAND_MANAGER, isAboutOwnKeys, isStale } from '../managers.js';
import { readPolicy } from '../policy/client.js';
import { namedIssuers } from '../named-issuer.js';
import { backOff } from '../retry.js';
import { unlessMissing } from '../session.js';
import { isNearEnd } from '../status/problems.js';
import { kidsNotIn, planKeys, presentIn, type Plan } from './plan.js';
import type { Cluster, KeySource, Reading } from './sources.js';
import { vet } from './vet.js';

export interface Settings {
  address?: string[];
  namespace?: string;
  /** What the cluster is meant to sign as, if that is a name or a mirror. */
  issuer?: string;
  ttl?: number;
  withdrawAfter: number;
  add?: true;
  dryRun?: true;
  force?: true;
}

export interface Round {
  destination: Connection;
  sources: KeySource[];
  settings: Settings;
  warn(this: void, warning: string): void;
  /** Given, a failing source leaves the published keys as they are. Otherwise it is an error. */
  tolerate?: (error: unknown) => void;
  signal?: AbortSignal;
}

export interface Outcome extends Pick<Plan, 'withdrawing'> {
  /** The one that was given, or the name that the cluster signs as, or else the usual one. */
  issuer: string;
  namedIssuers: string[];
  name: string;
  namespace: string;
  kids: string[];
  added: string[];
  withdrawn: string[];
  /** Stored, but not published, because of the universe's policy. They are not in `kids`. */
  keptOut: string[];
  cluster: Cluster | undefined;
}

/** It applies no field, so a write under it changes only what any write would. */
const ADD_MANAGER = 'discoveryctl-add';
const MAX_RACES = 10;

function expiryWarning({ certificate = '' }: Connection): string | undefined {
  const { validFrom, validTo } = new X509Certificate(certificate);
  const [start, end] = [Date.parse(validFrom), Date.parse(validTo)];
  if (!isNearEnd(start, end, Date.now())) return undefined;
  return `the member's certificate ends at ${formatTime(end)}: renew it with "discoveryctl issue"`;
}

async function readSources({
  sources,
  destination,
  settings,
  tolerate,
  signal,
}: Round): Promise<Reading[]> {
  const results = await Promise.allSettled(
    sources.map(async (read) =>
      vet(await read(signal), destination, Boolean(settings.force), signal),
    ),
  );
  signal?.throwIfAborted();
  const failures = results.flatMap((each) =>
    each.status === 'rejected' ? [each.reason as unknown] : [],
  );
  if (failures.length > 0 && !tolerate)
    throw new Error(`${failures.map(messageOf).join('; ')}; nothing was changed`);
  for (const failure of failures) tolerate?.(failure);
  return results.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
}

/**
 * The stored keys that may be sent again. One that the policy keeps out, such as a thief's, is dropped
 * from the object. A server of version 0.2.0 would otherwise publish it again under our certificate.
 */
async function keepable(
  stored: NamedKey[],
  read: NamedKey[],
  client: DiscoveryClient,
  destination: Connection,
): Promise<NamedKey[]> {
  if (kidsNotIn(stored, read).length === 0 || !(await readPolicy(destination))) return stored;
  const published = await client.publishedKeys();
  return stored.filter((key) => published.some((each) => sameMaterial(each, key)));
}

/**
 * What `--add` sends again beside the keys. A dry run shows which of those fields the server would drop
 * because a revoked client wrote them, and sending them would make a thief's ttlSeconds our own.
 */
async function carriedOver(
  stored: DiscoveryEndpoint | undefined,
  destination: Connection,
): Promise<Pick<EndpointSpec, 'addresses' | 'ttlSeconds'>> {
  const applied = appliedByCommand(stored);
  if (!stored || !(applied?.addresses || applied?.ttlSeconds)) return {};
  const { namespace } = stored.metadata;
  // Its own client, because the dry run's warnings are about keys that this round may not send.
  const client = new DiscoveryClient(destination);
  const { spec } = await client
    .register({}, { namespace, fieldManager: ADD_MANAGER, dryRun: true })
    .finally(() => client.close());
  return {
    addresses: applied.addresses ? spec.addresses : undefined,
    ttlSeconds: applied.ttlSeconds ? spec.ttlSeconds : undefined,
  };
}

/** A plan holds only for the version that it was made from, so a lost race plans again. */
async function write(
  client: DiscoveryClient,
  read: NamedKey[],
  grace: number,
  { settings, destination, signal }: Round,
): Promise<{ before: NamedKey[]; plan: Plan; object: DiscoveryEndpoint }> {
  const { namespace, force, dryRun, add, address, ttl } = settings;
  // A write whose answer was lost looks like a race, and what it withdrew must still be named.
  const before: NamedKey[] = [];
  for (let races = 0; ; races++) {
    // Only an object that exists has a version, so one that is added to is first made, empty.
    const stored =
      (await client.get({ namespace })) ??
      (add && !dryRun
        ? await client.register({}, { namespace, fieldManager: ADD_MANAGER })
        : undefined);
    const present = await presentIn(stored);
    before.push(...present.keys);
    const keys = await keepable(present.keys, read, client, destination);
    const plan = planKeys({ ...present, keys }, read, grace, Date.now());
    if (plan.keys.length === 0) throw new Error('there is no key to publish');
    const carried = add && (await carriedOver(stored, destination));
    const spec = {
      oidc: { keys: plan.keys },
      addresses: address ?? carried?.addresses,
      ttlSeconds: ttl ? ttl / 1000 : carried?.ttlSeconds,
    };
    const { annotations } = plan;
    const resourceVersion = stored?.metadata.resourceVersion;
    const options = { namespace, dryRun, annotations, resourceVersion };
    const apply = (forced: boolean | undefined): Promise<DiscoveryEndpoint> =>
      client.register(spec, { ...options, force: forced, fieldManager: COMMAND_MANAGER });
    try {
      const object = await apply(force).catch((error: unknown) => {
        if (!isAboutOwnKeys(error, stored)) throw error;
        return apply(true);
      });
      return { before, plan, object };
    } catch (error) {
      if (!isStale(error) || races === MAX_RACES) throw error;
      await backOff(error, 0, signal);
    }
  }
}

/** It never fails: the keys are written by now, and the report of them must come out. */
async function issuerOf(client: DiscoveryClient, { destination, warn }: Round): Promise<string> {
  const stated = await unlessMissing(client.issuer()).catch(() => undefined);
  if (stated) return stated;
  warn(
    'the server states no issuer yet; if it has a --public-url, the issuer starts with that instead',
  );
  return `${destination.url}/`;
}

export async function publishOnce(round: Round): Promise<Outcome> {
  const { destination, sources, settings, warn, signal } = round;
  const keptOut = new Set<string>();
  const onWarning = (warning: string): void => {
    for (const kid of keptOutBy(warning)) keptOut.add(kid);
    warn(warning);
  };
  const client = new DiscoveryClient(destination, { signal, onWarning });
  try {
    const expiry = expiryWarning(destination);
    if (expiry) warn(expiry);
    const readings = await readSources(round);
    for (const warning of readings.flatMap(({ warnings }) => warnings)) warn(warning);

    // A key is not known to be absent from a source that could not be read.
    const keepAll = settings.add || readings.length < sources.length;
    const read = readings.flatMap(({ keys }) => keys);
    const grace = keepAll ? Infinity : settings.withdrawAfter;
    const { before, plan, object } = await write(client, read, grace, round);
    if (object.spec.ttlSeconds && !settings.ttl)
      warn(
        `the object has a ttlSeconds of ${object.spec.ttlSeconds}, so these keys expire with it`,
      );
    const published = plan.keys.filter(({ kid }) => !keptOut.has(kid));
    const cluster = readings.find((each) => each.cluster)?.cluster;
    const names = await namedIssuers(destination, signal).catch((): string[] => []);
    const signedAs = names.find((name) => name === cluster?.issuer);
    return {
      issuer: settings.issuer ?? signedAs ?? (await issuerOf(client, round)),
      namedIssuers: names,
      name: object.metadata.name,
      namespace: object.metadata.namespace,
      kids: published.map(({ kid }) => kid),
      keptOut: [...keptOut],
      added: kidsNotIn(published, before),
      withdrawn: kidsNotIn(before, plan.keys),
      withdrawing: plan.withdrawing,
      cluster,
    };
  } finally {
    client.close();
  }
}
