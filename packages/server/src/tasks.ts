import { repeat } from '#store';
import type { Log } from './telemetry/log.js';

/** Work that a replica repeats for as long as it runs. */
export interface Task {
  /** For the log line "<name> failed". */
  name: string;
  interval: number;
  run(): Promise<void> | void;
}

export function reportFailure(log: Log, name: string): (error: Error) => void {
  return (error) => log.sample(name, 'warn', `${name} failed`, { cause: error.message });
}

/** Returns a function that stops them all. */
export function startTasks(tasks: Task[], log: Log): () => void {
  const stops = tasks.map((task) =>
    repeat(task.interval, () => task.run(), reportFailure(log, task.name)),
  );
  return () => stops.forEach((stop) => stop());
}
