// Keys that read well can still be the wrong ones for this universe.
import { quote } from '#api';
import { StatusError } from '../errors.js';
import { fetchAnswer, type Connection } from '../http.js';
import { issuerNames } from '../named-issuer.js';
import { Session, unlessMissing } from '../session.js';
import { sameOrigin, universeIn } from '../universe-url.js';
import { clusterName, type Cluster, type Reading } from './sources.js';

/** A mistake in the command, which no later try will cure. */
export class WrongSource extends Error {}

const LOOP = "is the universe that the keys go to, so a removed member's keys would live on";

/** The issuer that the destination's service states for a universe, if that one has keys. */
async function issuerThere(destination: Connection, id: string): Promise<string | undefined> {
  const url = destination.url.replace(/[0-9a-f]{64}$/, id);
  const session = new Session({ ...destination, url });
  const request = session.send<{ issuer: string }>({ path: '/.well-known/openid-configuration' });
  return (await unlessMissing(request).finally(() => session.close()))?.issuer;
}

/** A member that is refused learns that from its write, and not as a fault of its source. */
async function namesAnotherUniverse(
  issuer: string,
  destination: Connection,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  try {
    return (await issuerNames(destination, issuer, signal)).ofAnotherUniverse;
  } catch (error) {
    if (error instanceof StatusError && error.code === 401) return false;
    throw error;
  }
}

async function vetCluster(
  cluster: Cluster,
  destination: Connection,
  force: boolean,
  signal: AbortSignal | undefined,
): Promise<string[]> {
  const { server, issuer } = cluster;
  const [ours, name] = [universeIn(destination.url), clusterName(cluster)];
  if (server === destination.url || (ours && universeIn(server) === ours))
    throw new WrongSource(`${name} ${LOOP}: give --from-cluster the cluster's own kubeconfig`);
  if (issuer === undefined)
    return [`${name} does not show its issuer, so nothing proves that it belongs to this universe`];
  const theirs = universeIn(issuer);
  if (ours && !theirs && (await namesAnotherUniverse(issuer, destination, signal))) {
    const problem = `${name} has the issuer ${quote(issuer)}, which is another universe than ${ours} on this service`;
    if (force) return [problem];
    throw new WrongSource(`${problem}: check both kubeconfigs, or add --force to move it`);
  }
  if (!ours || !theirs || theirs === ours) return [];

  const problem = `${name} has the issuer ${quote(issuer)}, which is another universe than ${ours}`;
  // With --public-url, issuers have another host name than the one that members use.
  const refused =
    !force &&
    (sameOrigin(issuer, destination.url) ||
      (await issuerThere(destination, theirs)) !== undefined ||
      sameOrigin(issuer, await issuerThere(destination, ours)));
  if (refused)
    throw new WrongSource(`${problem}: check both kubeconfigs, or add --force to move it`);
  return [problem];
}

/** The same universe on another host may be an older server, whose keys are being moved here. */
async function vetDownload(
  { url, etag }: NonNullable<Reading['download']>,
  destination: Connection,
  force: boolean,
): Promise<string[]> {
  const ours = universeIn(destination.url);
  if (!ours || universeIn(url) !== ours) return [];
  if (sameOrigin(url, destination.url)) throw new WrongSource(`${quote(url)} ${LOOP}`);
  const { headers } = await fetchAnswer(destination, { path: '/openid/v1/jwks' });
  if (!force && headers.etag && etag?.endsWith(headers.etag))
    throw new WrongSource(`${quote(url)} ${LOOP}: if it is another service, add --force`);
  return [`${quote(url)} is this universe on another host, so it holds every member's keys`];
}

/** Throws WrongSource, or gives the reading with a warning for each doubt. */
export async function vet(
  reading: Reading,
  destination: Connection,
  force: boolean,
  signal?: AbortSignal,
): Promise<Reading> {
  const { cluster, download, warnings } = reading;
  const doubts = [
    ...(cluster ? await vetCluster(cluster, destination, force, signal) : []),
    ...(download ? await vetDownload(download, destination, force) : []),
  ];
  return { ...reading, warnings: [...warnings, ...doubts] };
}
