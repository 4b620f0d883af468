export interface Settings {
  rounds: number;
  seconds: number;
  /** The kOps discovery server, if there is one to compare with. */
  peerBin: string | undefined;
}

export interface Row {
  work: string;
  ours: number;
  baseline: number;
  against: string;
  unit: string;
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

/** Measures each contender once in every round, so that drift hits all alike, and gives medians. */
export async function interleave<Name extends string>(
  rounds: number,
  contenders: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number>> {
  const samples = new Map(
    (Object.keys(contenders) as Name[]).map((name) => [name, [] as number[]]),
  );
  for (let round = 0; round < rounds; round++) {
    for (const [name, values] of samples) values.push(await contenders[name]());
  }
  for (const [name, values] of samples)
    console.error(`  ${name}: ${values.map((value) => value.toPrecision(3)).join(' ')}`);
  return Object.fromEntries([...samples].map(([name, values]) => [name, median(values)])) as Record<
    Name,
    number
  >;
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
