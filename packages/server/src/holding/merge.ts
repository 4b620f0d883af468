// What it takes to put back into one universe of the store what a copy has. `recover` carries the
// plan out, and a replica holds if the plan for its own copy changes a key, a policy or a block. So the
// two agree on what a loss is. No I/O, and no clock.
import { jsonEqual } from '#api';
import type { Entry } from '#store';
import { HISTORY_ROOT, mergeStoredHistories } from '../key-history/format.js';
import { sponsorsOf, type EndpointRecord } from '../records/endpoint-format.js';
import { policyRecordOf, type PolicyRecord } from '../records/policy-format.js';
import type { StoredRecord } from '../records/stored-format.js';
import { Rules } from '../revocation/rules.js';
import type { Difference } from './difference.js';
import type { Finding } from './history.js';
import type { Origin } from './identity.js';
import { mergePolicies, policyEntries } from './merge-policy.js';
import {
  byWriteOrder,
  generationOf,
  isSameObject,
  parse,
  policyIn,
  publishedKeys,
  writtenAt,
  type Parsed,
  type Retirement,
} from './records.js';

export interface Circumstances extends Finding, Retirement {
  source: Origin;
  /** The source was cut short, so what it lacks may never have been deleted. */
  partial?: boolean;
}

export interface Plan extends Difference {
  /** In an order in which no key is published in between that either end keeps out. */
  writes: { key: string; value: string | undefined; expected: number }[];
}

const wentBack = ({ history }: Finding): boolean => history === 'rewound' || history === 'refilled';

/** Whether the store's entry was written before the source was taken. If not, it was written since the loss. */
function isOld(stored: Parsed, source: Parsed | undefined, given: Circumstances): boolean {
  const { history, edited, now } = given;
  const time = writtenAt(stored);
  if (isSameObject(stored.record, source?.record)) {
    const lead = generationOf(stored.record) - generationOf(source?.record);
    if (lead > 0) return false;
    // A time in the future comes from a wrong clock, and says nothing.
    if (lead < 0 && (edited?.has(stored.key) || time > now)) return true;
  }
  if (history === 'continuous') return false;
  const comparable = history === 'rewound' || history === 'unknown';
  return time <= given.source.freshAt && !(comparable && stored.revision > given.source.revision);
}

/** An entry with a record that has been made from both sides. */
function merged(source: Parsed, stored: Parsed, record: StoredRecord): Parsed {
  const generation = Math.max(generationOf(source.record), generationOf(stored.record)) + 1;
  const object = { ...record.object, metadata: { ...record.object.metadata, generation } };
  return parse({ ...stored, value: JSON.stringify({ ...record, object }) });
}

function choosePolicy(
  universe: string,
  source: Parsed & { record: PolicyRecord },
  stored: Parsed & { record: PolicyRecord },
  given: Circumstances,
): Parsed {
  // Once a policy is lost, whoever has the founding key can write another.
  if (!isSameObject(source.record, stored.record)) return source;
  const isAhead = generationOf(stored.record) >= generationOf(source.record) && !wentBack(given);
  const newer = isOld(stored, source, given) ? 'source' : isAhead ? 'stored' : 'both';
  if (newer === 'stored' && given.history === 'continuous') return stored;
  const spec = mergePolicies(universe, source.record.object.spec, stored.record.object.spec, newer);
  if (newer === 'source' && jsonEqual(spec, source.record.object.spec)) return source;
  if (jsonEqual(policyEntries(spec).sort(), policyEntries(stored.record.object.spec).sort()))
    return stored;
  return merged(
    source,
    stored,
    policyRecordOf((newer === 'stored' ? stored : source).record, spec),
  );
}

function chooseEndpoint(
  source: Parsed & { record: EndpointRecord },
  stored: Parsed & { record: EndpointRecord },
  rules: Rules,
  given: Circumstances,
): Parsed {
  const [ours, theirs] = [source.record, stored.record];
  if (isOld(stored, source, given)) return source;
  // A thief who was let back in may have written over a member's endpoint.
  const isShutOut = (record: EndpointRecord): boolean =>
    rules.whyNoMember(record.writer ?? sponsorsOf(record, 0)[0]) !== undefined;
  if (isShutOut(theirs) && !isShutOut(ours)) return source;

  // A write since the loss that sent no keys, such as a heartbeat, has only carried the old ones along.
  const { oidc } = ours.object.spec;
  const carried = isSameObject(ours, theirs)
    ? generationOf(theirs) <= generationOf(ours) &&
      theirs.keys.every(({ since }) => since <= given.source.freshAt)
    : theirs.object.spec.oidc === undefined;
  if (!carried || jsonEqual(oidc, theirs.object.spec.oidc)) return stored;
  const record: EndpointRecord = {
    ...theirs,
    keys: ours.keys,
    registrations: ours.registrations,
    writer: theirs.writer ?? sponsorsOf(theirs, 0)[0],
    object: { ...theirs.object, spec: { ...theirs.object.spec, oidc } },
  };
  return merged(source, stored, record);
}

/** What one key should hold afterwards: either side's entry, one made from both, or nothing. */
function choose(
  universe: string,
  source: Parsed | undefined,
  stored: Parsed | undefined,
  rules: () => Rules,
  given: Circumstances,
): Parsed | undefined {
  if (!source) {
    // A policy or a block that the source had removed stays, since nothing here lifts either.
    const wasDeleted = stored?.type === 'endpoint' && wentBack(given) && !given.partial;
    return wasDeleted && isOld(stored, source, given) ? undefined : stored;
  }
  if (stored && stored.value !== source.value && source.key.startsWith(HISTORY_ROOT)) {
    return { ...stored, value: mergeStoredHistories(stored.value, source.value) };
  }
  if (source.type === 'corrupt' || given.edited?.has(source.key) === false) return stored;
  if (!stored || stored.type === 'corrupt' || stored.value === source.value) return source;
  if (source.type === 'policy' && stored.type === 'policy')
    return choosePolicy(universe, source, stored, given);
  if (source.type === 'endpoint' && stored.type === 'endpoint')
    return chooseEndpoint(source, stored, rules(), given);
  return stored;
}

function policyDifference(
  [source, stored, result]: (Parsed | undefined)[],
  given: Circumstances,
): Difference['policy'] {
  const [was = [], had = [], has = []] = [source, stored, result].map((entry) =>
    policyEntries(entry && policyIn([entry])),
  );
  const without = (all: string[], some: string[]): string[] => {
    const known = new Set(some);
    return all.filter((entry) => !known.has(entry));
  };
  const [added, removed] = [without(has, had), without(had, has)];
  if (result?.type !== 'policy') return undefined;
  if (stored?.type !== 'policy') return { change: 'missing', added, removed };
  if (added.length + removed.length > 0)
    return {
      change: isSameObject(stored.record, result.record) ? 'older' : 'unrelated',
      added,
      removed,
    };
  const stays = without(has, was);
  const wasLifted =
    stays.length > 0 && wentBack(given) && !given.partial && isOld(stored, source, given);
  return wasLifted ? { change: 'stricter', added: stays, removed } : undefined;
}

const isEndpoint = ({ type }: Parsed): boolean => type === 'endpoint';

const kidsOnlyIn = (keys: Map<string, string>, others: Map<string, string>): string[] =>
  [...keys].filter(([key]) => !others.has(key)).map(([, kid]) => kid);

export function planUniverse(
  universe: string,
  sourceEntries: Entry[],
  storedEntries: Entry[],
  given: Circumstances,
): Plan {
  const [source, stored] = [sourceEntries, storedEntries].map(
    (entries) => new Map(entries.toSorted(byWriteOrder).map((entry) => [entry.key, parse(entry)])),
  ) as [Map<string, Parsed>, Map<string, Parsed>];
  const everything = [...source.values(), ...stored.values()];

  // The policy is chosen first, since it says whose writes count.
  const chosen = new Map<string, Parsed | undefined>();
  let rules: Rules | undefined;
  const rulesOf = (): Rules =>
    (rules ??= new Rules(
      universe,
      policyIn([...chosen.values()].filter((entry) => entry !== undefined)),
    ));
  for (const { key } of [
    ...everything.filter((entry) => !isEndpoint(entry)),
    ...everything.filter(isEndpoint),
  ])
    if (!chosen.has(key))
      chosen.set(key, choose(universe, source.get(key), stored.get(key), rulesOf, given));

  // The source's entries keep their order, and those that were written since the loss come after them.
  const fromSource = [...source.values()].filter((entry) => chosen.get(entry.key) === entry);
  const later = [...stored.keys()]
    .flatMap((key) => chosen.get(key) ?? [])
    .filter((entry) => entry !== source.get(entry.key));
  const result = [...fromSource, ...later];
  const keysOf = (entries: Parsed[]): Map<string, string> =>
    publishedKeys(universe, entries, given);
  const [before, after] = [keysOf([...stored.values()]), keysOf(result)];

  let puts = result.filter(({ key, value }) => value !== stored.get(key)?.value);
  if (puts.length < result.length) {
    const untouched = [...stored.values()].filter(
      ({ key, value }) => value === chosen.get(key)?.value,
    );
    // Writing only what differs could give a shared `kid` to another key.
    if (kidsOnlyIn(after, keysOf([...untouched, ...puts])).length > 0)
      puts = result.filter((entry) => isEndpoint(entry) || puts.includes(entry));
  }
  const deletes = [...stored.keys()]
    .filter((key) => !chosen.get(key))
    .map((key) => ({ key, value: undefined }));
  const writes = [
    ...puts.filter((entry) => !isEndpoint(entry)),
    ...puts.filter(isEndpoint),
    ...deletes,
  ];

  const sidesOf = (type: Parsed['type']): (Parsed | undefined)[] => {
    const key = everything.find((entry) => entry.type === type)?.key ?? '';
    return [source.get(key), stored.get(key), chosen.get(key)];
  };
  const [sourceBlock, storedBlock, block] = sidesOf('block');
  const wasUnblocked =
    storedBlock &&
    !sourceBlock &&
    wentBack(given) &&
    !given.partial &&
    isOld(storedBlock, undefined, given);
  const isSourceWhole = later.length === 0 && fromSource.length === source.size;
  return {
    universe,
    keysBack: kidsOnlyIn(after, before),
    keysGone: kidsOnlyIn(before, after),
    keysReplaced: isSourceWhole ? [] : kidsOnlyIn(keysOf([...source.values()]), after),
    policy: policyDifference(sidesOf('policy'), given),
    block: block && !storedBlock ? 'back' : wasUnblocked ? 'stays' : undefined,
    writes: writes.map(({ key, value }) => ({
      key,
      value,
      expected: stored.get(key)?.revision ?? 0,
    })),
  };
}
