export interface Settings {
  rounds: number;
  seconds: number;
  /** The rounds of a scenario that starts from nothing each time. */
  starts: number;
  /** The kOps discovery server, if there is one to compare with. */
  peerBin: string | undefined;
}

export interface Row {
  work: string;
  ours: number;
  baseline: number;
  against: string;
  unit: string;
  /** Microseconds of CPU time for each request. */
  cpu?: { ours: number; baseline: number };
  /** For ours divided by the baseline. A row without one is only for information. */
  target?: { atLeast: number } | { atMost: number } | { exactly: number };
}

export function percentile(values: number[], share: number): number {
  return (
    values.toSorted((a, b) => a - b)[
      Math.min(values.length - 1, Math.floor(values.length * share))
    ] ?? NaN
  );
}

export const median = (values: number[]): number => percentile(values, 0.5);

/** What a server did under a load, and the microseconds of CPU time that each request took. */
export interface Pace {
  perSecond: number;
  cpu: number;
}

export function paceRow(
  work: string,
  ours: Pace,
  against: string,
  baseline: Pace,
  atLeast?: number,
): Row {
  return {
    work,
    ours: ours.perSecond,
    against,
    baseline: baseline.perSecond,
    unit: '/s',
    cpu: { ours: ours.cpu, baseline: baseline.cpu },
    target: atLeast === undefined ? undefined : { atLeast },
  };
}

/** The median, or for records the median of each of their figures. */
function summarize<Sample>(name: string, samples: Sample[]): Sample {
  const [first] = samples;
  if (typeof first === 'number') {
    const values = samples as number[];
    console.error(`  ${name}: ${values.map((value) => value.toPrecision(3)).join(' ')}`);
    return median(values) as Sample;
  }
  const figures = (Object.keys(first as object) as (keyof Sample & string)[]).map((figure) => {
    const values = samples.map((sample) => sample[figure]);
    return [figure, summarize(`${name} ${figure}`, values)];
  });
  return Object.fromEntries(figures) as Sample;
}

/** Measures each contender once in every round, so that drift hits all alike, and gives medians. */
export async function interleave<Name extends string, Sample>(
  rounds: number,
  contenders: Record<Name, () => Promise<Sample>>,
): Promise<Record<Name, Sample>> {
  const samples = new Map(
    (Object.keys(contenders) as Name[]).map((name) => [name, [] as Sample[]]),
  );
  for (let round = 0; round < rounds; round++) {
    for (const [name, values] of samples) values.push(await contenders[name]());
  }
  const medians = [...samples].map(([name, values]) => [name, summarize(name, values)]);
  return Object.fromEntries(medians) as Record<Name, Sample>;
}

/** Completions a second, with every task looping at once. */
export async function throughput(
  seconds: number,
  tasks: (() => Promise<unknown>)[],
): Promise<number> {
  const start = performance.now();
  let done = 0;
  await Promise.all(
    tasks.map(async (task) => {
      for (; performance.now() - start < seconds * 1000; done++) await task();
    }),
  );
  return done / ((performance.now() - start) / 1000);
}

/** Milliseconds on a clock that all processes share. */
export const clock = (): number => Number(process.hrtime.bigint()) / 1e6;
