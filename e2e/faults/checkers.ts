// Checkers over a recorded history. Each returns its violations, so none means that it holds.
//
// Every write adds or removes one token that no other write uses: a label on a shared object, or a
// whole object, whose key has the token as its kid. A state maps each object to its tokens.
//
//   writes       { token, adds, isKey, start, end, outcome: 'acknowledged' | 'refused' | 'unknown', revision }
//   reads        { start, end, state }                       consistent lists that succeeded
//   watches      { from, state, events, until, isLast }      a list, and all that followed it
//   publicReads  { replica, start, end, status, keys }       in order for each replica
//   downtimes    { replica, start, end }                     while killed, frozen or without data
//   checkpoints  times at which every replica had every acknowledged write
//   holds        { start, end }                              while the store was lost or half imported
//   anchor       the kid of a key that is there throughout
//   materials    the x coordinates that keys have
//   final        { state, records, caches, jwks }            etcd's, and each replica's

const tokensOf = (state) => new Set(Object.values(state).flat());

/** How a state seen between two times contradicts the writes. */
function contradictions(writes, state, start, end) {
  const tokens = tokensOf(state);
  const possible = writes.filter((write) => write.outcome !== 'refused' && write.start <= end);
  const [added, removed] = [true, false].map(
    (adds) => new Set(possible.filter((write) => write.adds === adds).map(({ token }) => token)),
  );
  const settled = writes.filter((write) => write.outcome === 'acknowledged' && write.end < start);
  return [
    ...settled
      .filter(({ adds, token }) => adds && !tokens.has(token) && !removed.has(token))
      .map(({ token }) => `${token} is missing`),
    ...settled
      .filter(({ adds, token }) => !adds && tokens.has(token))
      .map(({ token }) => `${token} is there after its delete`),
    ...[...tokens]
      .filter((token) => !added.has(token))
      .map((token) => `${token} was never written`),
  ];
}

function noWriteLost({ writes, final }) {
  return contradictions(writes, final.state, Infinity, Infinity);
}

function noStaleRead({ writes, reads }) {
  return reads.flatMap(({ state, start, end }) =>
    contradictions(writes, state, start, end).map((fault) => `at ${start}: ${fault}`),
  );
}

function watchesOrdered({ watches }) {
  return watches.flatMap(({ from, events }) =>
    events
      .filter(({ revision }, i) => revision <= from || revision < events[i - 1]?.revision)
      .map(({ revision }) => `${revision} is out of order`),
  );
}

function watchesUnique({ watches }) {
  return watches.flatMap(({ events }) => {
    const seen = new Set();
    return events
      .filter(({ revision }) => seen.has(revision) || !seen.add(revision))
      .map(({ revision }) => `${revision} came twice`);
  });
}

function watchesComplete({ writes, watches, final }) {
  return watches.flatMap(({ from, until, events, state: listed, isLast }) => {
    const faults = [];
    const state = { ...listed };
    // Each event must follow from the one before, which also covers writes of unknown outcome.
    for (const { type, object, tokens, revision } of events) {
      const before = state[object];
      const follows = {
        ADDED: !before,
        MODIFIED: tokens.length === before?.length + 1,
        DELETED: Boolean(before),
      }[type];
      if (!follows)
        faults.push(`${type} ${object} at ${revision} does not follow from the events before it`);
      if (type === 'DELETED') delete state[object];
      else state[object] = tokens;
    }
    const revisions = new Set(events.map(({ revision }) => revision));
    const covered = writes.filter(({ revision }) => revision > from && revision <= until);
    faults.push(
      ...covered
        .filter(({ revision }) => !revisions.has(revision))
        .map(({ revision }) => `no event for ${revision}`),
    );
    // A delete's answer has no revision, but whatever ended before a covered write began is covered.
    faults.push(
      ...contradictions(writes, state, Math.max(0, ...covered.map(({ start }) => start)), Infinity),
    );
    const [seen, stored] = [state, final.state].map((each) => [...tokensOf(each)].sort().join());
    if (isLast && seen !== stored) faults.push("the watcher's last state is not etcd's");
    return faults;
  });
}

/** A public read may lag, but it may not fail, invent a key, lose one, or go back in time. */
function publicReadsRight({ writes, publicReads, downtimes, anchor, materials }) {
  const faults = [];
  const startOf = (adds) =>
    new Map(
      writes
        .filter((write) => write.adds === adds && write.outcome !== 'refused')
        .reverse()
        .map(({ token, start }) => [token, start]),
    );
  const [addedAt, removedAt] = [startOf(true), startOf(false)];
  const replicas = new Map();
  for (const { replica, start, end, status, keys } of publicReads) {
    const fault = (what) => faults.push(`replica ${replica} at ${start}: ${what}`);
    if (status !== 200) {
      if (
        !downtimes.some(
          (down) => down.replica === replica && down.start <= end && start <= down.end,
        )
      )
        fault(`answered ${status}`);
      continue;
    }
    const kids = new Set(keys.map(({ kid }) => kid));
    const { previous = [], gone = new Set() } = replicas.get(replica) ?? {};
    if (!kids.has(anchor)) fault('the anchor key is missing');
    for (const { kid, x } of keys) {
      if (!materials.includes(x) || !(addedAt.get(kid) <= end))
        fault(`${kid} is not a key that was written`);
      if (gone.has(kid)) fault(`${kid} came back`);
    }
    for (const kid of previous) {
      if (kids.has(kid)) continue;
      gone.add(kid);
      if (!(removedAt.get(kid) <= end)) fault(`${kid} vanished without a delete`);
    }
    replicas.set(replica, { previous: [...kids], gone });
  }
  return faults;
}

/**
 * Whatever has befallen a replica or the store since, a 200 has every key that all replicas once
 * had, unless somebody had begun to withdraw it.
 */
function noKeyMissing({ writes, publicReads, checkpoints }) {
  const withdrawals = writes.filter(({ adds, outcome }) => !adds && outcome !== 'refused');
  const withdrawnAt = new Map(withdrawals.reverse().map(({ token, start }) => [token, start]));
  const published = writes.filter(({ isKey, outcome }) => isKey && outcome === 'acknowledged');
  return publicReads.flatMap(({ replica, start, end, status, keys }) => {
    if (status !== 200) return [];
    const checkpoint = Math.max(...checkpoints.filter((time) => time < start));
    return published
      .filter((write) => write.end < checkpoint && !(withdrawnAt.get(write.token) <= end))
      .filter(({ token }) => !keys.some(({ kid }) => kid === token))
      .map(({ token }) => `replica ${replica} at ${start}: ${token} is missing`);
  });
}

/** Anything that the API confirmed then would be about a store that lacks most of the data. */
function apiShutDuringHolds({ writes, reads, holds }) {
  return [...writes.filter(({ outcome }) => outcome === 'acknowledged'), ...reads]
    .filter(({ start, end }) => holds.some((hold) => hold.start < start && end < hold.end))
    .map(({ token, start }) => `at ${start}: a ${token ? 'write' : 'read'} succeeded in a hold`);
}

function cachesEqualEtcd({ final: { records, caches, jwks } }) {
  return [
    ...caches.flatMap((cache, replica) =>
      JSON.stringify(cache) === JSON.stringify(records)
        ? []
        : [`replica ${replica} differs from etcd`],
    ),
    ...(new Set(jwks).size > 1 ? ['the replicas publish different bytes'] : []),
  ];
}

export const CHECKERS = {
  noWriteLost,
  noStaleRead,
  watchesOrdered,
  watchesUnique,
  watchesComplete,
  publicReadsRight,
  noKeyMissing,
  apiShutDuringHolds,
  cachesEqualEtcd,
};
