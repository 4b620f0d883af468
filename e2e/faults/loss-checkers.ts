// Checkers for a history in which the store loses data. Nothing in it is deleted, lifted or unblocked.
//
//   reads    { replica, universe, start, status, kids }   in order for each replica and universe
//   changes  { kind: 'key' | 'revocation' | 'block', universe, kid, start, acknowledged }
//   final    the reads of every replica and universe after the last recovery

const isRevoked = (changes, kid) =>
  changes.some((change) => change.kind === 'revocation' && change.kid === kid);

/** True if an answer shows a change, false if it contradicts it, and undefined if it does neither. */
function shows({ kind, kid }, { status, kids }) {
  if (status !== 200 && status !== 404) return undefined;
  if (kind === 'block') return status === 404;
  if (kind === 'key') return kids.includes(kid);
  return status === 200 ? !kids.includes(kid) : undefined;
}

/** A blocked universe shows none of its keys, and a revoked key is meant to go. */
const inForce = (changes) =>
  changes.filter(
    ({ kind, universe, kid }) =>
      kind === 'block' ||
      (!changes.some((other) => other.kind === 'block' && other.universe === universe) &&
        !(kind === 'key' && isRevoked(changes, kid))),
  );

const nameOf = ({ kind, kid, universe }) => `the ${kind} ${kid ?? universe}`;

/** Once a replica has answered with a key, a revocation or a block, it never answers without it. */
export function nothingKnownIsUndone({ reads, changes }) {
  return inForce(changes).flatMap((change) => {
    const knowing = new Set();
    return reads.flatMap((read) => {
      if (read.universe !== change.universe || read.start < change.start) return [];
      const isShown = shows(change, read);
      if (isShown) knowing.add(read.replica);
      return isShown === false && knowing.has(read.replica)
        ? [`replica ${read.replica} at ${read.start} lacks ${nameOf(change)}`]
        : [];
    });
  });
}

export function allAcknowledgedIsBack({ changes, final }) {
  return inForce(changes)
    .filter(({ acknowledged }) => acknowledged)
    .flatMap((change) =>
      final
        .filter((read) => read.universe === change.universe && !shows(change, read))
        .map(({ replica }) => `replica ${replica} ends without ${nameOf(change)}`),
    );
}
