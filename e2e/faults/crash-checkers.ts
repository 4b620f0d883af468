// Checkers over the history of one server that is killed again and again. Each returns its
// violations. An object has one writer, who waits for each answer before the next write.
//
//   writes   { object, value, life, outcome: 'acknowledged' | 'refused' | 'unknown', revision }
//            in order for each object, all in one universe.
//            A delete has no value, and no revision is known for it.
//   lives    { revision, state }   what each start of the server showed before any write to it.
//            A state maps each object to its { value, revision }.

/** Each start shows every object as its last acknowledged write left it, or a later unknown one. */
function writesSurvive({ writes, lives }) {
  return lives.slice(1).flatMap(({ state }, life) => {
    const before = lives[life].state;
    const during = writes.filter((write) => write.life === life && write.outcome !== 'refused');
    const objects = [...Object.keys({ ...before, ...state }), ...during.map((each) => each.object)];
    return [...new Set(objects)].flatMap((object) => {
      const steps = [
        { ...before[object], outcome: 'acknowledged' },
        ...during.filter((write) => write.object === object),
      ];
      const possible = steps.slice(steps.findLastIndex((step) => step.outcome === 'acknowledged'));
      const found = state[object];
      const explains = ({ value, revision = found?.revision }) =>
        value === found?.value && revision === found?.revision;
      return possible.some(explains) ? [] : [`after kill ${life}, ${object} is ${found?.value}`];
    });
  });
}

/** No revision is given out twice, and each life begins above all that came before. */
function revisionsNeverRepeat({ writes, lives }) {
  const faults = [];
  let highest = 0;
  for (const [life, { revision: first }] of lives.entries()) {
    if (first < highest) faults.push(`life ${life} went back to ${first}`);
    const floor = Math.max(highest, first);
    const revisions = writes
      .filter((write) => write.life === life && write.revision !== undefined)
      .map(({ revision }) => revision);
    const seen = new Set();
    for (const revision of revisions) {
      if (revision <= floor || seen.has(revision)) faults.push(`${revision} was used again`);
      seen.add(revision);
    }
    highest = Math.max(floor, ...revisions);
  }
  return faults;
}

export const CRASH_CHECKERS = { writesSurvive, revisionsNeverRepeat };
