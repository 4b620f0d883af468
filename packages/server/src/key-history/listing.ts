// A universe's SigningKeys, as a pure function of its endpoints, its policy, its history and the time.
import {
  API_VERSION,
  formatTime,
  MAX_PUBLISHED_KEYS,
  SIGNING_KEY_KIND,
  type KeyState,
  type SigningKey,
} from '#api';
import type { Steps } from '../fairness/steps.js';
import type { EndpointKeys } from '../publishing/endpoint-keys.js';
import { publicationOf, type Publication } from '../publishing/publication.js';
import type { UniverseKeys } from '../publishing/universe-keys.js';
import type { EndpointRecord } from '../records/endpoint-format.js';
import { recordOf } from '../records/stored-format.js';
import { entriesOf } from './entries.js';
import { joinEntries, type History, type KeyEntry } from './history.js';

export interface PageQuery {
  wants(name: string): boolean;
  limit: number;
  now: number;
  retiredKeyGrace: number;
}

interface Standing {
  state: KeyState;
  reason?: string;
  removedAt?: number;
}

interface Row extends Standing {
  entry: KeyEntry;
}

/** Of a key that several endpoints hold, the state that comes first here counts. */
const PRECEDENCE: KeyState[] = ['Published', 'Retired', 'KeptOut', 'Removed'];

/** The standing of one endpoint's copy of a key. */
function standingOf(
  { rules }: UniverseKeys,
  { choices, wanted }: Publication,
  endpoint: EndpointKeys,
  index: number,
  unusable: string | undefined,
): Standing {
  const keptOut = (reason: string): Standing => ({ state: 'KeptOut', reason });
  if (choices.some((each) => each.candidate.index === index && each.endpoint.key === endpoint.key))
    return { state: 'Published' };
  const candidates = endpoint.candidates.filter((candidate) => candidate.index === index);
  const [first] = candidates;
  const byPolicy = first && rules?.whyKeptOut(first.derivedKid, first.sponsors);
  if (byPolicy) return keptOut(byPolicy);
  if (unusable || !first)
    return keptOut(`it is not a usable key: ${unusable ?? 'it is malformed'}`);
  if (candidates.every(({ kid }) => choices.some(({ candidate }) => candidate.kid === kid)))
    return keptOut('another key is published under its kid');
  if (endpoint.registrations && wanted <= MAX_PUBLISHED_KEYS) return { state: 'Retired' };
  return keptOut(`the JWKS is at its limit of ${MAX_PUBLISHED_KEYS} keys`);
}

/** With milliseconds, since `discoveryctl status` goes by the order in which keys came. */
function exactTime(time: number): string {
  // A record that was written straight into etcd may hold any number.
  return new Date(Math.min(Math.max(0, time), 25e13)).toISOString();
}

function toObject({ entry, state, reason, removedAt }: Row): SigningKey {
  const { name, kids, type, sentBy, truncated } = entry;
  const addedAt = exactTime(entry.addedAt);
  return {
    apiVersion: API_VERSION,
    kind: SIGNING_KEY_KIND,
    metadata: { name, creationTimestamp: formatTime(Date.parse(addedAt)) },
    spec: {
      kids,
      type,
      state,
      reason,
      addedAt,
      removedAt: removedAt === undefined ? undefined : exactTime(removedAt),
      sentBy,
      truncated,
    },
  };
}

/** The first keys by name. Its memory is that of a few pages, however many keys the universe stores. */
export function* listSigningKeys(
  universeKeys: UniverseKeys,
  history: History,
  query: PageQuery,
): Steps<{ items: SigningKey[]; hasMore: boolean }> {
  const { limit, now, retiredKeyGrace } = query;
  const publication = yield* publicationOf(universeKeys, now, retiredKeyGrace);
  let rows = new Map<string, Row>();
  /** The last name of the page, once more keys than fit have been seen. */
  let last: string | undefined;
  const cut = (): void => {
    const sorted = [...rows].sort(([a], [b]) => (a < b ? -1 : 1));
    if (sorted.length > limit) last = sorted[limit - 1]?.[0];
    rows = new Map(sorted.slice(0, limit));
  };
  const add = (entry: KeyEntry, standing: () => Standing): void => {
    if ((last !== undefined && entry.name > last) || !query.wants(entry.name)) return;
    const [known, own] = [rows.get(entry.name), standing()];
    const isBetter = !known || PRECEDENCE.indexOf(own.state) < PRECEDENCE.indexOf(known.state);
    const joined = known ? joinEntries(known.entry, entry) : entry;
    rows.set(entry.name, { ...(isBetter ? own : known), entry: joined });
    if (rows.size > 2 * limit) cut();
  };

  for (const key of history.keys) add(key, () => ({ state: 'Removed', removedAt: key.removedAt }));
  for (const endpoint of universeKeys.endpoints) {
    if (!endpoint.hasOidc) continue;
    const record = recordOf<EndpointRecord>(universeKeys.items.get(endpoint.key));
    for (const [index, entry] of entriesOf(record).entries()) {
      const unusable = record?.keys[index]?.unusable;
      add(entry, () => standingOf(universeKeys, publication, endpoint, index, unusable));
    }
    yield;
  }
  cut();
  return { items: [...rows.values()].map(toObject), hasMore: last !== undefined };
}
